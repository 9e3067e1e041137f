"""A scan made ready for use: on the base's axes, as if taken at one instant, with invalid readings gone."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats, compose
from estimator.readings import Scan
from maps.support.native import address, kernel

DIRECTIONS = 720
"""At most one beam is kept for each half degree."""
LONGEST_SWEEP = 1.0  # seconds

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
        mount = scan.mount
        angles, ranges = np.ascontiguousarray(scan.angles, float), np.ascontiguousarray(scan.ranges, float)
        sign, yaw = -1.0 if mount.upside_down else 1.0, mount.yaw
        self.origin = (mount.x, mount.y)
        self.max_range = scan.max_range if 0 < scan.max_range < max_range else max_range
        lags = None
        if path is not None and scan.offsets is not None:
            offsets = np.nan_to_num(np.asarray(scan.offsets, float)).clip(-LONGEST_SWEEP, 0)
            lags = offsets / offsets.min(initial=-1e-9)
            angles, ranges = self._deskewed(sign * angles + yaw, ranges, min_range, path(offsets))
            sign, yaw = 1.0, 0.0
        # The first row is the C structure's head, and each of the others is a beam.
        self._table = table = np.empty((1 + min(len(ranges), DIRECTIONS), 8))
        table[0, :3] = mount.x, mount.y, self.max_range
        self.address = table.ctypes.data
        """What a kernel takes as `const Beams *`."""
        count = len(ranges)
        columns = [
            None if array is None else address(array, float, count) for array in (angles, ranges, lags)
        ]
        _gather_beams(*columns, count, sign, yaw, min_range, self.address)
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
        part = copy.copy(self)
        part._table = table = np.vstack([self._table[0], self._table[1 : 1 + self.count][which]])
        part.count, part.returns = len(table) - 1, int(np.isfinite(table[1:, 1]).sum())
        table[0, 3:5], part.address = (part.count, part.returns), table.ctypes.data
        return part

    def thinned(self, most: int) -> Beams:
        """At most that many, spread evenly."""
        return (
            self.subset((2 * np.arange(most) + 1) * self.count // (2 * most)) if self.count > most else self
        )

    def _deskewed(
        self, angles: Floats, ranges: Floats, min_range: float, moves: Floats
    ) -> tuple[Floats, Floats]:
        returned = (ranges > min_range) & (ranges < self.max_range)
        reach = np.where(returned, ranges, 0)
        lidar = compose(moves, (*self.origin, 0.0))
        with np.errstate(invalid="ignore"):
            angles = angles + moves[:, 2]
            x = lidar[:, 0] - self.origin[0] + reach * np.cos(angles)
            y = lidar[:, 1] - self.origin[1] + reach * np.sin(angles)
        return np.where(returned, np.arctan2(y, x), angles), np.where(returned, np.hypot(x, y), ranges)
