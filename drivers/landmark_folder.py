"""A recorded run among landmarks: a folder with controls.csv and sightings.csv."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from estimator.readings import Control, Mount, Sightings
from maps.support.tables import read_table
from piloc.errors import InputError

MAX_SIGHTINGS_IN_FRAME = 1000
MAX_ROW_TRAVEL = 1000  # metres or radians
_MIN_COSINE = 0.05
_ALIASES = {"time": "t", "timestamp": "t", "stamp": "t", "speed": "v", "w": "omega", "ω": "omega"}


@dataclass(frozen=True, eq=False)
class LandmarkRun:
    controls: list[Control]
    frames: list[Sightings]
    """In order of time."""
    warnings: list[str]

    @property
    def has_ids(self) -> bool:
        return any(frame.ids is not None and (frame.ids >= 0).any() for frame in self.frames)


def file_in(folder: Path, name: str) -> Path:
    """The file of that name, in whatever case it was saved."""
    if not folder.is_dir():
        problem = "this is a file" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: {problem}; name the folder that holds controls.csv and sightings.csv")
    if (folder / name).exists():
        return folder / name
    return next((path for path in sorted(folder.iterdir()) if path.name.lower() == name), folder / name)


def read_run(folder: Path, mount: Mount, range_scale: float = 1.0, *, depths: bool = False) -> LandmarkRun:
    """`depths` says that ranges were measured along the sensor's axis. They come out as true distances."""
    controls_file, sightings_file = file_in(folder, "controls.csv"), file_in(folder, "sightings.csv")
    controls, frames = _read_controls(controls_file), _read_frames(sightings_file, mount, range_scale, depths)
    start, end = controls[0].t, controls[-1].t
    if frames[0].t > end or frames[-1].t < start:
        raise InputError(
            f"{sightings_file} runs from {frames[0].t:.3f} to {frames[-1].t:.3f} s, and {controls_file} from "
            f"{start:.3f} to {end:.3f} s; stamp both by one clock"
        )
    warnings = []
    if frames[-1].t > end + 1:
        warnings.append(
            f"{controls_file} ends {frames[-1].t - end:.0f} s early; later sightings are left out"
        )
    if frames[0].t < start - 1:
        warnings.append(
            f"{controls_file} starts {start - frames[0].t:.0f} s late; until then the robot is at rest"
        )
    return LandmarkRun(controls, frames, warnings)


def _read_controls(path: Path) -> list[Control]:
    names = ("t", "v", "omega")
    table = read_table(path, names, aliases=_ALIASES)
    rows = np.column_stack([table.numbers[name] for name in names])
    table.require(np.isfinite(rows).all(1), "a value is missing; fill it in or delete the row")
    table.require(np.diff(rows[:, 0], prepend=-np.inf) >= 0, "t steps back; sort the rows by t")
    travel = abs(rows[:, 1:]).max(1) * np.diff(rows[:, 0], append=rows[-1, 0])
    table.require(
        travel <= MAX_ROW_TRAVEL,
        f"the base would go over {MAX_ROW_TRAVEL:,} m or rad before the next row; use seconds, m/s and rad/s",
    )
    return [Control(*row) for row in rows.tolist()]


def _read_frames(path: Path, mount: Mount, range_scale: float, depths: bool) -> list[Sightings]:
    """Rows with the same time are one frame. A row with nothing but a time is a frame that saw nothing."""
    names = ("t", "range", "bearing")
    table = read_table(path, names, optional=("id",), aliases=_ALIASES)
    t, ranges, bearings = (table.numbers[name] for name in names)
    seen = ~np.isnan(ranges)
    table.require(
        ~np.isnan(t) & (seen == ~np.isnan(bearings)), "a value is missing; fill it in or delete the row"
    )
    table.require(~(ranges <= 0), "range must be above 0; fix or delete the row")
    table.require(~(abs(bearings) > math.tau + 0.01), "bearing is over a whole turn; give it in radians")
    if depths:
        table.require(
            ~(np.cos(bearings) < _MIN_COSINE),
            "no camera sees this far to the side; set landmarks.ranges_are_depths = false",
        )
    ranges = ranges * range_scale / (np.cos(bearings) if depths else 1.0)
    ids = None
    if "id" in table.numbers:
        numbers = np.nan_to_num(table.numbers["id"], nan=-1)
        table.require(numbers % 1 == 0, "id must be a whole number, or empty where it is unknown")
        ids = numbers.astype(np.int64)
    _, frame_of, sizes = np.unique(t, return_inverse=True, return_counts=True)
    table.require(
        sizes[frame_of] <= MAX_SIGHTINGS_IN_FRAME,
        f"more rows share this t than the limit of {MAX_SIGHTINGS_IN_FRAME:,}; was t rounded?",
    )
    order, frames = np.argsort(t, kind="stable"), []
    for first, last in pairwise([0, *sizes.cumsum().tolist()]):
        rows = order[first:last]
        when, rows = float(t[rows[0]]), rows[seen[rows]]
        frames.append(
            Sightings(when, ranges[rows], bearings[rows], None if ids is None else ids[rows], mount)
        )
    return frames
