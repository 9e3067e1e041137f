"""A scan made ready for use: on the base's axes, as if taken at one instant, with invalid readings gone."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats
from estimator.readings import Scan
from maps.support.native import address, kernel, start_of

DIRECTIONS = 720
"""At most one beam is kept for each half degree."""
LONGEST_SWEEP = 1.0  # seconds
KNOTS = 9
"""Moments in a sweep between which the motion is taken to be steady."""
_KNOT_LAGS = np.linspace(0, 1, KNOTS)
_HEAD = struct.Struct("8d")

_deskew = kernel("estimator", "deskew", "p pid ddd pppi")
_gather_beams = kernel("estimator", "gather_beams", "pppi ddd p")
_select_beams = kernel("estimator", "select_beams", "p ip p", brief=True)

SweepPath = Callable[[Floats], Floats]
"""Given beams' time offsets, the base's pose at each, as seen from the base at the end of the sweep."""


class Beams:
    """`count` beams fan out from `origin`, anticlockwise from behind. `returns` of them hit something.

    `distant` returns are from further than a hand or a cloth on the lidar. `widest_gap` is in radians.
    """

    __slots__ = ("_table", "address", "count", "distant", "max_range", "origin", "returns", "widest_gap")

    def __init__(
        self, scan: Scan, min_range: float = 0.0, max_range: float = np.inf, path: SweepPath | None = None
    ) -> None:
        """Readings beyond `max_range` count as "nothing in range". With a `path`, the sweep is de-skewed."""
        (x, y, yaw, upside_down), count = scan.mount, len(scan.ranges)
        sign, timed = -1.0 if upside_down else 1.0, path and scan.offsets is not None
        columns = np.array((scan.angles, scan.ranges, scan.offsets)[: 3 if timed else 2], float)
        angles = address(columns, float, len(columns), count)
        ranges, lags = angles + 8 * count, angles + 16 * count if timed else None
        self._allocate(min(count, DIRECTIONS))
        reach = scan.max_range if 0 < scan.max_range < max_range else max_range
        _HEAD.pack_into(self._table.data, 0, x, y, reach, 0, 0, 0, 0, 0)
        if path and timed:
            seconds = max(duration_of(scan), 1e-9)
            knots = np.ascontiguousarray(path(-seconds * _KNOT_LAGS), float)
            motion = address(knots, float, KNOTS, 3), KNOTS, seconds
            _deskew(self.address, *motion, sign, yaw, min_range, angles, ranges, lags, count)
            sign, yaw = 1.0, 0.0
        _gather_beams(angles, ranges, lags, count, sign, yaw, min_range, self.address)
        self._read_head()

    @property
    def angles(self) -> Floats:
        return self._table[1 : 1 + self.count, 0]

    @property
    def ranges(self) -> Floats:
        """Metres, or `inf`."""
        return self._table[1 : 1 + self.count, 1]

    @property
    def points(self) -> Floats:
        """Where the returns ended, in the base frame."""
        returned = self._table[1 : 1 + self.count][np.isfinite(self.ranges)]
        return np.asarray(self.origin + returned[:, 1:2] * returned[:, 2:4])

    @property
    def directions(self) -> NDArray[np.intp]:
        """Each beam's angle, as an index below `DIRECTIONS`."""
        return np.rint(self.angles * (DIRECTIONS / math.tau)).astype(np.intp) % DIRECTIONS

    def subset(self, wanted: NDArray[np.bool_]) -> Beams:
        return self._select(self.count, address(wanted, bool, self.count))

    def thinned(self, most: int) -> Beams:
        """At most that many, spread evenly."""
        return self._select(most, None) if self.count > most else self

    def _select(self, most: int, wanted: int | None) -> Beams:
        part = Beams.__new__(Beams)
        part._allocate(most)
        _select_beams(self.address, most, wanted, part.address)
        part._read_head()
        return part

    def _allocate(self, most: int) -> None:
        # The first row is the C structure's head, and each of the others is a beam.
        self._table = np.empty((1 + most, 8))
        self.address = start_of(self._table)
        """What a kernel takes as `const Beams *`."""

    def _read_head(self) -> None:
        x, y, self.max_range, count, returns, distant, self.widest_gap, _ = _HEAD.unpack_from(
            self._table.data
        )
        self.origin, self.count, self.returns, self.distant = (x, y), int(count), int(returns), int(distant)


def duration_of(scan: Scan) -> float:
    """Seconds from the first beam to the scan's stamp."""
    return (
        0.0 if scan.offsets is None else min(-float(np.fmin.reduce(scan.offsets, initial=0.0)), LONGEST_SWEEP)
    )
