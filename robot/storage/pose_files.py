"""Files of poses over time: our own CSV, the TUM format, and the references that they are scored against."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from estimator.estimate import Estimate, Status
from estimator.evaluation import Relations, Trajectory
from estimator.geometry import Floats
from maps.support.atomic import atomic_write
from maps.support.plausible import degrees_for_radians, path_mistakes
from maps.support.tables import Table, read_table
from maps.support.text import PathLike
from piloc.errors import InputError
from robot.util.log import warn

# Columns may be added at the end, but never changed: the header is the format's version.
_HEADER = b"t,x,y,theta,status,fit,sigma_x,sigma_y,sigma_theta,jumps,confidence\n"
_QUATERNION = ("qx", "qy", "qz", "qw")
_TUM = ("t", "x", "y", "z", *_QUATERNION)
_RELATION = ("t1", "t2", "x", "y", "z", "roll", "pitch", "theta")
_ALIASES = {"time": "t", "timestamp": "t", "stamp": "t", "yaw": "theta", "heading": "theta"}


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
        yield PoseWriter(file, tum=_is_tum(path))


def path_rows(path: PathLike, times: Sequence[float], poses: Floats) -> Iterator[bytes]:
    """The lines of a file that holds poses and nothing more, in the format that its name asks for."""
    tum = _is_tum(path)
    if not tum:
        yield b"t,x,y,theta\n"
    for t, (x, y, theta) in zip(times, poses.tolist(), strict=True):
        yield (_tum_line(t, x, y, theta) if tum else f"{t:.6f},{_csv_pose(x, y, theta)}\n").encode()


def read_poses(path: PathLike, *, needs_heading: bool = True) -> Trajectory:
    """Our CSV, a TUM file, or a reference whose rows are `scan,x,y,theta` and perhaps `kind`.

    Where headings are not needed and the file has none, as from GPS, they are NaN.
    """
    table = read_table(
        path,
        ("x", "y"),
        optional=("t", "scan", "theta", *_QUATERNION),
        words=("status", "kind"),
        aliases=_ALIASES,
        headless=_TUM,
    )
    numbers = table.numbers
    headed = needs_heading or any(name in numbers for name in ("theta", *_QUATERNION))
    headings = _headings(table) if headed else np.full(len(table.lines), np.nan)
    poses = np.column_stack([numbers["x"], numbers["y"], headings])
    empty = np.isnan(poses if headed else poses[:, :2])
    table.require(empty.all(1) | ~empty.any(1), "the pose is incomplete; give all of it or none")
    if "t" not in numbers and "scan" not in numbers:
        raise InputError(f"{path}: has no column t or scan; add one, so that poses can be matched")
    if "t" in numbers:
        table.require(~np.isnan(numbers["t"]), "t is empty; fill it in or delete the row")
    scans = numbers.get("scan")
    if scans is not None:
        table.require((scans >= 0) & (scans % 1 == 0), "scan must be a whole number, counted from 0")
    elif "theta" in numbers or not headed:
        # Not for TUM, which leaves out scans with no pose, so that its rows cannot be counted.
        scans = np.arange(len(poses), dtype=float)
    for mistake in path_mistakes(poses, numbers.get("t")):
        warn(f"{path}: {mistake}")
    status = table.choice("status", [status.value for status in Status])
    kind = table.choice("kind", ["check", "map", "rough"])
    return Trajectory(
        poses,
        times=numbers.get("t"),
        scans=scans,
        trusted=None if status is None else status == Status.TRACKING.value,
        precise=None if kind is None else kind == "check",
    )


def read_relations(path: PathLike) -> Relations:
    """Lines of `t1 t2 x y z roll pitch yaw`: the pose at t2, seen from the pose at t1."""
    names = ("t1", "t2", "x", "y", "theta")
    table = read_table(path, names, aliases=_ALIASES, headless=_RELATION)
    rows = np.column_stack([table.numbers[name] for name in names])
    table.require(np.isfinite(rows).all(1), "a value is missing; fill it in or delete the row")
    if cause := degrees_for_radians(float(rows[abs(rows[:, 4]).argmax(), 4])):
        warn(f"{path}: a yaw is over a whole turn; {cause}")
    return Relations(rows[:, :2], rows[:, 2:])


def _is_tum(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".tum"


def _headings(table: Table) -> Floats:
    if "theta" in table.numbers:
        return table.numbers["theta"]
    if not all(name in table.numbers for name in _QUATERNION):
        raise InputError(f"{table.path}: has no column theta; add the heading in radians under that name")
    x, y, z, w = (table.numbers[name] for name in _QUATERNION)
    length = np.sqrt(x * x + y * y + z * z + w * w)
    table.require(~(abs(length - 1) > 0.02), f"not a unit quaternion; TUM lines are '{' '.join(_TUM)}'")
    return np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def _csv_pose(x: float, y: float, theta: float) -> str:
    return ",," if math.isnan(x) else f"{x:.4f},{y:.4f},{theta:.5f}"


def _csv_row(estimate: Estimate) -> str:
    pose, covariance = estimate.pose, estimate.covariance
    place, sigmas = ",," if pose is None else _csv_pose(*pose), ",,"
    if covariance is not None:
        (xx, _, _), (_, yy, _), (_, _, tt) = covariance.tolist()
        sigmas = f"{abs(xx) ** 0.5:.4f},{abs(yy) ** 0.5:.4f},{abs(tt) ** 0.5:.5f}"
    trust = f"{estimate.status},{estimate.fit:.3f},{sigmas},{estimate.jumps},{estimate.confidence:.4f}"
    return f"{estimate.t:.6f},{place},{trust}\n"


def _tum_row(estimate: Estimate) -> str:
    return "" if estimate.pose is None else _tum_line(estimate.t, *estimate.pose)


def _tum_line(t: float, x: float, y: float, theta: float) -> str:
    return f"{t:.6f} {x:.4f} {y:.4f} 0 0 0 {math.sin(theta / 2):.7f} {math.cos(theta / 2):.7f}\n"
