"""A scan made ready for use: on the base's axes, as if taken at one instant, with invalid readings gone."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats
from estimator.readings import Scan
from maps.support.native import address, kernel

DIRECTIONS = 720
"""At most one beam is kept for each half degree."""
LONGEST_SWEEP = 1.0  # seconds
KNOTS = 9
"""Moments in a sweep between which the motion is taken to be steady."""
_KNOT_LAGS = np.linspace(0, 1, KNOTS)

_deskew = kernel("estimator", "deskew", "p pi p d ppi")
_gather_beams = kernel("estimator", "gather_beams", "pppi ddd p")

SweepPath = Callable[[Floats], Floats]
"""Given beams' time offsets, the base's pose at each, as seen from the base at the end of the sweep."""


class Beams:
    """`count` beams fan out from `origin`, anticlockwise from behind. `returns` of them hit something."""

    __slots__ = ("_table", "address", "count", "max_range", "origin", "returns")

    def __init__(
        self, scan: Scan, min_range: float = 0.0, max_range: float = np.inf, path: SweepPath | None = None
    ) -> None:
        """Readings beyond `max_range` count as "nothing in range". With a `path`, the sweep is de-skewed."""
        mount, count = scan.mount, len(scan.ranges)
        angles, ranges = np.ascontiguousarray(scan.angles, float), np.array(scan.ranges, float)
        sign, yaw = -1.0 if mount.upside_down else 1.0, mount.yaw
        self.origin = (mount.x, mount.y)
        self.max_range = scan.max_range if 0 < scan.max_range < max_range else max_range
        # The first row is the C structure's head, and each of the others is a beam.
        self._table = table = np.empty((1 + min(count, DIRECTIONS), 8))
        table[0, :3] = mount.x, mount.y, self.max_range
        self.address = table.ctypes.data
        """What a kernel takes as `const Beams *`."""
        if path is None or scan.offsets is None:
            columns = address(angles, float, count), address(ranges, float, count)
            _gather_beams(*columns, None, count, sign, yaw, min_range, self.address)
        else:
            lags = np.fmax(np.fmin(scan.offsets, 0.0, dtype=float), -LONGEST_SWEEP)
            lags /= (start := lags.min(initial=-1e-9))
            angles, knots = sign * angles + yaw, np.ascontiguousarray(path(start * _KNOT_LAGS), float)
            columns = address(angles, float, count), address(ranges, float, count)
            times = address(lags, float, count)
            _deskew(self.address, address(knots, float, KNOTS, 3), KNOTS, times, min_range, *columns, count)
            _gather_beams(*columns, times, count, 1.0, 0.0, min_range, self.address)
        self.count, self.returns = int(table[0, 3]), int(table[0, 4])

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
    def normals(self) -> Floats:
        """For each beam, a unit vector into the surface that it hit, or zeros if that is not known."""
        return self._table[1 : 1 + self.count, 5:7]

    @property
    def directions(self) -> NDArray[np.intp]:
        """Each beam's angle, as an index below `DIRECTIONS`."""
        return np.rint(self.angles * (DIRECTIONS / math.tau)).astype(np.intp) % DIRECTIONS

    def subset(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> Beams:
        part = Beams.__new__(Beams)
        part.origin, part.max_range = self.origin, self.max_range
        part._table = table = np.concatenate([self._table[:1], self._table[1 : 1 + self.count][which]])
        part.count, part.returns = len(table) - 1, int(np.count_nonzero(table[1:, 1] < np.inf))
        table[0, 3:5], part.address = (part.count, part.returns), table.ctypes.data
        return part

    def thinned(self, most: int) -> Beams:
        """At most that many, spread evenly."""
        return (
            self.subset((2 * np.arange(most) + 1) * self.count // (2 * most)) if self.count > most else self
        )
