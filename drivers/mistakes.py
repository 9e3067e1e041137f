"""Looks at the start of a log for mistakes of units."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from estimator.geometry import Floats, Pose
from estimator.readings import Reading, Scan
from maps.support.plausible import path_mistakes, ranges_mistake, stamps_mistake

_SCANS, _MOVES = 10, 300  # that are looked at


class RangeCheck:
    """For ranges as they were written, before those past the lidar's reach are dropped."""

    def __init__(self, name: str, warnings: list[str]) -> None:
        self._name, self._warnings, self._seen = name, warnings, 0

    def add(self, ranges: Floats) -> None:
        self._seen += 1
        if self._seen <= _SCANS and (mistake := ranges_mistake(ranges)):
            self._warnings.append(f"{self._name}: {mistake}")
            self._seen = _SCANS


def checked(readings: Iterable[Reading], name: str, warnings: list[str]) -> Iterator[Reading]:
    """The same readings. Mistakes in their stamps and their odometry are added to `warnings`."""
    rest, stamps, rows = iter(readings), list[float](), list[tuple[float, ...]]()
    last: Pose | None = None
    for reading in rest:
        yield reading
        if not isinstance(reading, Scan):
            continue
        stamps += [reading.t] * (len(stamps) < _MOVES)
        if reading.odometry and reading.odometry != last:
            rows.append((reading.t, *(last := reading.odometry)))
        if len(rows) == _MOVES:
            break
    table = np.reshape(rows, (-1, 4))
    found = [f"in its odometry, {mistake}" for mistake in path_mistakes(table[:, 1:], table[:, 0])]
    warnings += [f"{name}: {mistake}" for mistake in [stamps_mistake(np.array(stamps)), *found] if mistake]
    yield from rest
