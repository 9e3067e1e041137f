"""The place index: what a lidar would see from all over the map, coarsely, to look a scan up in."""

from __future__ import annotations

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from estimator.beams import Beams
from estimator.geometry import Floats, Pose, compose, wrap
from estimator.settings import RecoverySettings
from maps.field import Arrays, DistanceField
from maps.grid import FREE
from maps.support.native import address, kernel, resident

SECTORS = 128
_QUARTERS = 4
_ROOM = 0.08  # metres that a lidar keeps from a wall
_SHORTLIST = 400
_HEADINGS = wrap(np.arange(SECTORS, dtype=float) * (math.tau / SECTORS))

_sign_places = kernel("estimator", "sign_places", "p pi d p")
_choose_distinct = kernel("estimator", "choose_distinct", "ppi ip", "i")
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
        self._keys = resident((math.ceil(count / self.slices), _QUARTERS), np.int32)
        self._next = 0

    def __len__(self) -> int:
        return len(self._places)

    def search(self, beams: Beams, most: int) -> list[Pose]:
        """The base poses in the next slice that fit best, best first, no two alike. Good to about 0.2 m."""
        first = self._next * len(self._keys)
        self._next = (self._next + 1) % self.slices
        signatures = self._signatures[first : first + len(self._keys)]
        _search_places(signatures.ctypes.data, len(signatures), beams.address, self._keys.ctypes.data)
        keys = self._keys[: len(signatures)].ravel()
        best = (
            np.argpartition(keys, _SHORTLIST)[:_SHORTLIST] if keys.size > _SHORTLIST else np.arange(keys.size)
        )
        best = best[np.lexsort((best, keys[best]))]
        places, rotations = self._places[first + best // _QUARTERS], keys[best] % SECTORS
        chosen = _distinct(places, rotations, most)
        lidars = np.column_stack([places[chosen], _HEADINGS[rotations[chosen]]])
        return [Pose(*pose) for pose in compose(lidars, (-beams.origin[0], -beams.origin[1], 0.0)).tolist()]


def _distinct(places: Floats, rotations: NDArray[np.int32], most: int) -> NDArray[np.int32]:
    chosen, count = np.empty(most, np.int32), len(places)
    given = address(places, float, count, 2), address(rotations, np.int32, count), count
    return chosen[: _choose_distinct(*given, most, chosen.ctypes.data)]
