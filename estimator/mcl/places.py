"""The place index: what a lidar would see from all over the map, coarsely, to look a scan up in."""

from __future__ import annotations

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from estimator.beams import Beams
from estimator.geometry import Floats, Pose, compose, new_pose, wrap
from estimator.settings import RecoverySettings
from maps.field import Arrays, DistanceField
from maps.grid import FREE
from maps.support.native import address, kernel, start_of

SECTORS = 128
_QUARTERS = 4
_ROOM = 0.08  # metres that a lidar keeps from a wall
_SHORTLIST = 400
_SCREENED = 12  # one place in so many, beside a shortlist's worth, is compared in full
_HEADINGS = wrap(np.arange(SECTORS, dtype=float) * (math.tau / SECTORS))

_sign_places = kernel("estimator", "sign_places", "p pi d p")
_choose_distinct = kernel("estimator", "choose_distinct", "ppi ip", "i")
_screen_places = kernel("estimator", "screen_places", "pi p p")
_search_places = kernel("estimator", "search_places", "pi p p")


def free_lattice(field: DistanceField, spacing: float, most: int) -> Floats:
    """Points in free space, `spacing` apart, or wider if there would be more than `most`."""
    grid = field.grid
    stride = max(round(spacing / grid.resolution), 1)
    while True:
        left, bottom = ((start + stride // 2) % stride for start in field.corner)
        if np.count_nonzero(free := grid.cells[bottom::stride, left::stride] == FREE) <= most:
            break
        stride += 1
    rows, columns = np.nonzero(free)
    x, y = grid.to_map(columns * stride + left + 0.5, rows * stride + bottom + 0.5)
    return np.column_stack([x, y])[field.distance_at(x, y) > _ROOM]


class PlaceIndex:
    """Each search takes the next slice of the places, so that no step is long, however large the map."""

    def __init__(self, field: DistanceField, settings: RecoverySettings, max_range: float) -> None:
        self._places = places = free_lattice(field, settings.spacing, settings.max_places)
        count = len(places)

        def sign() -> Arrays:
            signatures = np.empty((count, SECTORS), np.uint8)
            _sign_places(
                field.address, address(places, float, count, 2), count, max_range, signatures.ctypes.data
            )
            return [signatures]

        name = f"{count} places, {zlib.crc32(places.data)}, seen to {max_range}"
        (self._signatures,) = field.cache(field.grid, name, sign)
        self.slices = max(math.ceil(count / settings.places_per_scan), 1)
        """How many searches it takes to cover the map."""
        self._slice = math.ceil(count / self.slices)
        self._next = 0

    def __len__(self) -> int:
        return len(self._places)

    def search(self, beams: Beams, most: int) -> list[Pose]:
        """The base poses in the next slice that fit best, best first, no two alike. Good to about 0.2 m."""
        first, self._next = self._next * self._slice, (self._next + 1) % self.slices
        rows = first + _likely(self._signatures[first : first + self._slice], beams)
        signatures, keys = self._signatures.take(rows, 0), np.empty(_QUARTERS * len(rows), np.int32)
        _search_places(start_of(signatures), len(rows), beams.address, start_of(keys))
        best = (
            np.flatnonzero(keys <= np.partition(keys, _SHORTLIST)[_SHORTLIST])
            if keys.size > _SHORTLIST
            else np.arange(keys.size)
        )
        best = best[keys[best].argsort(kind="stable")[:_SHORTLIST]]
        places, rotations = self._places[rows[best // _QUARTERS]], keys[best] % SECTORS
        chosen = _distinct(places, rotations, most)
        lidars = np.column_stack([places[chosen], _HEADINGS[rotations[chosen]]])
        return [*map(new_pose, compose(lidars, (-beams.origin[0], -beams.origin[1], 0.0)).tolist())]


def _likely(signatures: NDArray[np.uint8], beams: Beams) -> NDArray[np.intp]:
    """The rows that fit best by a quarter of their sectors."""
    count = len(signatures)
    costs = np.empty(count, np.uint8)
    _screen_places(address(signatures, np.uint8, count, SECTORS), count, beams.address, start_of(costs))
    return costs.argsort(kind="stable")[: _SHORTLIST + count // _SCREENED]


def _distinct(places: Floats, rotations: NDArray[np.int32], most: int) -> NDArray[np.int32]:
    chosen, count = np.empty(most, np.int32), len(places)
    given = address(places, float, count, 2), address(rotations, np.int32, count), count
    return chosen[: _choose_distinct(*given, most, chosen.ctypes.data)]
