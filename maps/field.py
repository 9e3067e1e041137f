"""The distance transform of a map, for nearest-wall queries and ray casting."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from maps.grid import OccupancyGrid
from maps.support.native import kernel, start_of

_TILE, _ROOM_BITS = 32, 6  # as in field.h
_MOST_ROOM, _MOST_STEPS = (1 << _ROOM_BITS) - 1, 0xFFFF >> _ROOM_BITS
_MAX_REACH_CELLS = _MOST_STEPS // 4
_BLOCK = 16  # tiles a side that are worked out at once

Arrays = list[NDArray[Any]]
Cache = Callable[[OccupancyGrid, str, Callable[[], Arrays]], Arrays]
"""Returns the arrays that were built for that map under that name, or else calls the function for them."""

_euclidean_distances = kernel("maps", "euclidean_distances", "pii ii pp")
_chessboard_distances = kernel("maps", "chessboard_distances", "pii p")
_distances_at = kernel("maps", "distances_at", "ppi p")
_cast_rays = kernel("maps", "cast_rays", "pdd pid p")


class _Layout(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("cells", "entries", "tiles")),
        *(
            (name, ctypes.c_int32)
            for name in ("width", "height", "tile_columns", "left", "bottom", "map_width", "map_height")
        ),
        *(
            (name, ctypes.c_double)
            for name in ("resolution", "reach", "step", "x", "y", "yaw", "cos_yaw", "sin_yaw")
        ),
    )


def no_cache(_grid: OccupancyGrid, _name: str, build: Callable[[], Arrays]) -> Arrays:
    return build()


class DistanceField:
    """Costs two bytes for each cell near a wall, and next to nothing for the others.

    Distances are capped at `reach` metres. Unknown cells are not walls.
    """

    def __init__(self, grid: OccupancyGrid, reach: float = 1.0, cache: Cache = no_cache) -> None:
        cap = min(max(math.ceil(reach / grid.resolution), 2), _MAX_REACH_CELLS)
        self.grid, self.reach, self.cache = grid, cap * grid.resolution, cache
        rows, columns = grid.known_part()
        self.corner = left, bottom = columns.start - cap, rows.start - cap
        """The grid's column and row at which the field begins."""
        known = grid.cells[rows, columns]
        entries, tiles = cache(grid, f"distances up to {cap}", lambda: _tiled_entries(known, cap))
        self._arrays = np.ascontiguousarray(grid.cells), entries, tiles
        height, width = (size + 2 * cap for size in known.shape)
        sizes = width, height, tiles.shape[1], left, bottom, grid.width, grid.height
        (x, y), yaw = grid.to_map(left, bottom), grid.origin[2]
        scales = grid.resolution, self.reach, 1 / (_MOST_STEPS // cap)
        pointers = (array.ctypes.data for array in self._arrays)
        self._layout = _Layout(*pointers, *sizes, *scales, x, y, yaw, math.cos(yaw), math.sin(yaw))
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


def _tiled_entries(known: NDArray[np.int8], cap: int) -> Arrays:
    """The distinct tiles of these cells and a margin of `cap`, and where each square's tile begins."""
    starts = np.empty([math.ceil((size + 2 * cap) / _TILE) for size in known.shape], np.int32)
    entries, seen = bytearray(), dict[int, int]()
    for row, column in product(*(range(0, size, _BLOCK) for size in starts.shape)):
        block = starts[row : row + _BLOCK, column : column + _BLOCK]
        for square, tile in enumerate(
            _tiles_of(known, cap, (row * _TILE - cap, column * _TILE - cap), block.shape)
        ):
            start = seen.setdefault(hash(tile), len(entries))
            if not entries.startswith(tile, start):
                start = len(entries)
                entries += tile
            block.flat[square] = start // 2
    return [np.frombuffer(entries, np.uint16), starts]


def _tiles_of(
    known: NDArray[np.int8], cap: int, corner: tuple[int, int], shape: tuple[int, ...]
) -> Iterator[bytes]:
    """So many rows and columns of tiles, from a row and column that may lie outside the known cells."""
    margin, steps = max(cap, _MOST_ROOM) + 1, _MOST_STEPS // cap
    cells = np.zeros([size * _TILE + 1 + 2 * margin for size in shape], np.int8)
    (bottom, left), (height, width) = (start - margin for start in corner), cells.shape
    part = known[max(bottom, 0) : bottom + height, max(left, 0) : left + width]
    cells[max(-bottom, 0) :, max(-left, 0) :][: part.shape[0], : part.shape[1]] = part
    distances, rooms = np.empty(cells.shape, np.uint16), np.empty(cells.shape, np.uint8)
    source, scratch = (start_of(cells), width, height), np.empty(3 * width)
    _euclidean_distances(*source, cap, steps, start_of(scratch), start_of(distances))
    _chessboard_distances(*source, start_of(rooms))
    distances <<= _ROOM_BITS
    distances |= rooms
    windows = sliding_window_view(distances[margin:-margin, margin:-margin], (_TILE + 1,) * 2)
    tiles = windows[::_TILE, ::_TILE].copy().reshape(math.prod(shape), -1)
    # Far from walls a tile has its least room throughout, so that many are equal.
    least = tiles.min(1)
    far = least >> _ROOM_BITS == cap * steps
    tiles[far] = least[far, None]
    return map(bytes, tiles)
