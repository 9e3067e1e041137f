"""The distance transform of a map, for nearest-wall queries and ray casting."""

from __future__ import annotations

import ctypes
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from maps.grid import OccupancyGrid
from maps.support.native import address, kernel

_MAX_REACH_CELLS = 1000  # 64 steps to a cell must fit 16 bits

_euclidean_distances = kernel("maps", "euclidean_distances", "piii pp")
_chessboard_distances = kernel("maps", "chessboard_distances", "pii p")
_distances_at = kernel("maps", "distances_at", "ppi p")
_cast_rays = kernel("maps", "cast_rays", "pdd pid p")


class _Layout(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("cells", "distance", "clearance")),
        *((name, ctypes.c_int32) for name in ("width", "height")),
        *((name, ctypes.c_double) for name in ("resolution", "reach", "x", "y", "yaw", "cos_yaw", "sin_yaw")),
    )


class DistanceField:
    """Costs four bytes for each cell in the bounding box of the map's known part.

    Distances are capped at `reach` metres. Unknown cells are not walls.
    """

    def __init__(self, grid: OccupancyGrid, reach: float = 1.0) -> None:
        cap = min(max(math.ceil(reach / grid.resolution), 2), _MAX_REACH_CELLS)
        self.grid = grid = grid.cropped(cap * grid.resolution)
        self.reach = cap * grid.resolution
        height, width = shape = grid.cells.shape
        self._distance, self._clearance = np.empty(shape, np.uint16), np.empty(shape, np.uint8)
        self._cells = np.ascontiguousarray(grid.cells)
        cells = address(self._cells, np.int8, *shape)
        distance, clearance = self._distance.ctypes.data, self._clearance.ctypes.data
        scratch = np.empty(3 * width)
        _euclidean_distances(cells, width, height, cap, scratch.ctypes.data, distance)
        _chessboard_distances(cells, width, height, clearance)
        frame = (*grid.origin, math.cos(grid.origin[2]), math.sin(grid.origin[2]))
        self._layout = _Layout(cells, distance, clearance, width, height, grid.resolution, self.reach, *frame)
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
