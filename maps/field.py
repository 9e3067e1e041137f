"""The distance transform of a map, for nearest-wall queries and ray casting."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from maps.grid import OccupancyGrid
from maps.support.native import address, kernel

_MAX_REACH_CELLS = 1000  # 64 steps to a cell must fit 16 bits
_STEPS, _TILE = 64, 32  # as in field.h
_BAND = 8  # rows of tiles that are worked out at once

Arrays = list[NDArray[Any]]
Cache = Callable[[OccupancyGrid, str, Callable[[], Arrays]], Arrays]
"""Returns the arrays that were built for that map under that name, or else calls the function for them."""

_euclidean_distances = kernel("maps", "euclidean_distances", "piii pp")
_chessboard_distances = kernel("maps", "chessboard_distances", "pii p")
_distances_at = kernel("maps", "distances_at", "ppi p")
_cast_rays = kernel("maps", "cast_rays", "pdd pid p")


class _Layout(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("cells", "distance", "tiles", "clearance")),
        *(
            (name, ctypes.c_int32)
            for name in ("width", "height", "tile_columns", "left", "bottom", "map_width", "map_height")
        ),
        *((name, ctypes.c_double) for name in ("resolution", "reach", "x", "y", "yaw", "cos_yaw", "sin_yaw")),
    )


def no_cache(_grid: OccupancyGrid, _name: str, build: Callable[[], Arrays]) -> Arrays:
    return build()


class DistanceField:
    """Costs a byte for each cell in the bounding box of the map's known part, and two more near walls.

    Distances are capped at `reach` metres. Unknown cells are not walls.
    """

    def __init__(self, grid: OccupancyGrid, reach: float = 1.0, cache: Cache = no_cache) -> None:
        cap = min(max(math.ceil(reach / grid.resolution), 2), _MAX_REACH_CELLS)
        self.grid, self.reach, self.cache = grid, cap * grid.resolution, cache
        known = grid.cropped(self.reach)
        self.corner = [round(float(cells)) for cells in grid.to_grid(*known.origin[:2])]
        """The grid's column and row at which the field begins."""
        room = np.ascontiguousarray(known.cells)
        distance, tiles = cache(grid, f"distances up to {cap}", lambda: _tiled_distances(room, cap))
        _chessboard_distances(room.ctypes.data, known.width, known.height, room.ctypes.data)
        self._arrays = np.ascontiguousarray(grid.cells), distance, tiles, room
        sizes = known.width, known.height, tiles.shape[1], *self.corner, grid.width, grid.height
        frame = (*known.origin, math.cos(grid.origin[2]), math.sin(grid.origin[2]))
        pointers = (array.ctypes.data for array in self._arrays)
        self._layout = _Layout(*pointers, *sizes, grid.resolution, self.reach, *frame)
        self.address = ctypes.addressof(self._layout)
        """What a kernel takes as `const Field *`."""

    def distance_at(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """Metres from map-frame points to the centre of the nearest occupied cell, interpolated."""
        points = np.ascontiguousarray(np.stack(np.broadcast_arrays(x, y), -1), float)
        found = np.empty(points.shape[:-1])
        _distances_at(self.address, points.ctypes.data, found.size, found.ctypes.data)
        return found

    def cast(self, x: float, y: float, angles: ArrayLike, max_range: float = math.inf) -> NDArray[np.float64]:
        """Metres to where each ray enters an occupied cell, or `inf`. Angles are in the map frame."""
        directions = np.array(angles, float, order="C")
        found = np.empty(directions.shape)
        _cast_rays(self.address, x, y, directions.ctypes.data, found.size, max_range, found.ctypes.data)
        return found


def _tiled_distances(cells: NDArray[np.int8], cap: int) -> Arrays:
    """The tiles, of which the first is far from any wall, and the number of each square's tile."""
    (height, width), far, side = cells.shape, cap * _STEPS, _TILE + 1
    numbers = np.zeros((math.ceil(height / _TILE), math.ceil(width / _TILE)), np.int32)
    tiles, scratch = [np.full((1, side, side), far, np.uint16)], np.empty(3 * width)
    for first in range(0, len(numbers), _BAND):
        band = numbers[first : first + _BAND]
        whole = np.full((len(band) * _TILE + 1, band.shape[1] * _TILE + 1), far, np.uint16)
        below = min(first * _TILE, cap)
        rows = cells[first * _TILE - below : first * _TILE + len(whole) + cap]
        found = np.empty(rows.shape, np.uint16)
        source = address(rows, np.int8, *rows.shape)
        _euclidean_distances(source, width, len(rows), cap, scratch.ctypes.data, found.ctypes.data)
        whole[: len(rows) - below, :width] = found[below : below + len(whole)]
        squares = sliding_window_view(whole, (side, side))[::_TILE, ::_TILE]
        near = squares.min((2, 3)) < far
        band[near] = sum(map(len, tiles)) + np.arange(np.count_nonzero(near))
        tiles.append(squares[near])
    return [np.ascontiguousarray(np.concatenate(tiles)), numbers]
