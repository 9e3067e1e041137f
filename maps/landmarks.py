"""A map of point landmarks, and its CSV file."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from maps.support.atomic import atomic_write
from maps.support.plausible import to_divide
from maps.support.tables import read_table
from maps.support.text import PathLike
from piloc.errors import InputError

VERSION = 1
_USUAL_SPACING, _OUT_OF_SIGHT = 3.0, 120.0  # metres
_COVARIANCE = ("var_x", "cov_xy", "var_y")


@dataclass(frozen=True, eq=False)
class LandmarkMap:
    ids: NDArray[np.int64]
    positions: NDArray[np.float64]
    """x and y in each row."""
    covariances: NDArray[np.float64]
    """2 × 2 for each. Zero for a surveyed landmark."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def mistakes(self) -> list[str]:
        spacing = float(np.ptp(self.positions, axis=0).max()) / math.sqrt(len(self)) if len(self) else 0.0
        if spacing < _OUT_OF_SIGHT:
            return []
        unit = to_divide(spacing, _USUAL_SPACING)
        return [f"its landmarks are about {spacing:.0f} m apart, so x and y look like {unit}"]


def load_landmarks(path: PathLike) -> LandmarkMap:
    """Reads what `save_landmarks` wrote, or any table of x and y. Rows with no id column count from 0."""
    table = read_table(path, ("x", "y"), optional=("id", "version", "theta", *_COVARIANCE))
    columns, count = table.numbers, len(table.lines)
    if "theta" in columns and "id" not in columns:
        raise InputError(f"{path}: holds poses, which `piloc eval` reads; give a map with id, x and y")
    if "version" in columns:
        table.require(~(columns["version"] > VERSION), "written by a newer piloc; upgrade this one")
    positions = np.stack([columns["x"], columns["y"]], -1)
    table.require(np.isfinite(positions).all(1), "x or y is empty; fill it in, or delete that line")
    ids = columns.get("id", np.arange(count, dtype=float))
    table.require((ids >= 0) & (ids == np.round(ids)), "id must be a whole number, 0 or more")
    first = np.zeros(count, bool)
    first[np.unique(ids, return_index=True)[1]] = True
    table.require(first, "an earlier line has the same id; give each landmark its own")
    xx, xy, yy = (np.nan_to_num(columns.get(name, np.zeros(count))) for name in _COVARIANCE)
    table.require(
        (xx >= 0) & (yy >= 0) & (xy * xy <= xx * yy * 1.001 + 1e-12),
        "var_x, cov_xy and var_y are not a valid covariance; fix them, or leave them empty",
    )
    return LandmarkMap(ids.astype(np.int64), positions, np.stack([xx, xy, xy, yy], -1).reshape(-1, 2, 2))


def save_landmarks(path: PathLike, landmarks: LandmarkMap) -> None:
    with atomic_write(path) as file:
        write_landmarks(file, path, landmarks)


def write_landmarks(file: BinaryIO, path: PathLike, landmarks: LandmarkMap) -> None:
    """The version is a column, so that the file stays plain CSV for every other reader."""
    if not (np.isfinite(landmarks.positions).all() and np.isfinite(landmarks.covariances).all()):
        raise InputError(f"{path}: not written, as a position is not finite; check the noise settings")
    rows = zip(
        landmarks.ids.tolist(), landmarks.positions.tolist(), landmarks.covariances.tolist(), strict=True
    )
    file.write(f"id,x,y,{','.join(_COVARIANCE)},version\n".encode())
    for number, (x, y), ((xx, xy), (_, yy)) in rows:
        file.write(f"{number},{x:.4f},{y:.4f},{xx:.6g},{xy:.6g},{yy:.6g},{VERSION}\n".encode())
