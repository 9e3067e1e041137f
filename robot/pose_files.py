"""Files of poses over time: our own CSV, the TUM format, and the references that they are scored against."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from estimator.estimate import Estimate
from maps.atomic import atomic_write
from maps.text import PathLike

# Columns may be added at the end, but never changed: the header is the format's version.
_HEADER = b"t,x,y,theta,status,fit,sigma_x,sigma_y,sigma_theta,jumps\n"


class PoseWriter:
    def __init__(self, file: BinaryIO, *, tum: bool) -> None:
        self._write = file.write
        self._row = _tum_row if tum else _csv_row
        if not tum:
            file.write(_HEADER)

    def add(self, estimate: Estimate) -> None:
        self._write(self._row(estimate).encode())


@contextmanager
def write_poses(path: PathLike) -> Iterator[PoseWriter]:
    """Writes CSV, or TUM if the name ends .tum. The file appears when the block ends without an error."""
    with atomic_write(path) as file:
        yield PoseWriter(file, tum=Path(path).suffix.lower() == ".tum")


def _csv_row(estimate: Estimate) -> str:
    pose = sigmas = ",,"
    if estimate.pose is not None:
        x, y, theta = estimate.pose
        pose = f"{x:.4f},{y:.4f},{theta:.5f}"
    if estimate.covariance is not None:
        xx, yy, tt = estimate.covariance.diagonal().tolist()
        sigmas = f"{abs(xx) ** 0.5:.4f},{abs(yy) ** 0.5:.4f},{abs(tt) ** 0.5:.5f}"
    return f"{estimate.t:.6f},{pose},{estimate.status.value},{estimate.fit:.3f},{sigmas},{estimate.jumps}\n"


def _tum_row(estimate: Estimate) -> str:
    if estimate.pose is None:
        return ""
    x, y, theta = estimate.pose
    return f"{estimate.t:.6f} {x:.4f} {y:.4f} 0 0 0 {math.sin(theta / 2):.7f} {math.cos(theta / 2):.7f}\n"
