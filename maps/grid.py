"""The occupancy grid, and conversion between the map frame and its cells."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

FREE, OCCUPIED, UNKNOWN = 0, 100, -1


@dataclass(frozen=True, eq=False)
class OccupancyGrid:
    """`cells[row, column]` is FREE, OCCUPIED or UNKNOWN, and row 0 has the lowest y.

    `origin` is the x, y and yaw of the outer corner of cell [0, 0] in the map frame. Grid coordinates
    count cells from that corner, so the centre of cell [0, 0] is at (0.5, 0.5).
    """

    cells: NDArray[np.int8]
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if self.cells.ndim != 2 or self.cells.dtype != np.int8 or not self.cells.size:
            raise ValueError("cells must be a two-dimensional int8 array that is not empty")
        if not (0 < self.resolution < math.inf and all(map(math.isfinite, self.origin))):
            raise ValueError("resolution must be positive, and it and the origin finite")

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    @property
    def height(self) -> int:
        return int(self.cells.shape[0])

    def to_grid(self, x: ArrayLike, y: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Map-frame metres as a fractional column and row."""
        x0, y0, yaw = self.origin
        c, s = math.cos(yaw) / self.resolution, math.sin(yaw) / self.resolution
        dx, dy = np.asarray(x, float) - x0, np.asarray(y, float) - y0
        return c * dx + s * dy, c * dy - s * dx

    def to_map(self, column: ArrayLike, row: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """A fractional column and row as map-frame metres."""
        x0, y0, yaw = self.origin
        c, s = math.cos(yaw) * self.resolution, math.sin(yaw) * self.resolution
        u, v = np.asarray(column, float), np.asarray(row, float)
        return x0 + c * u - s * v, y0 + s * u + c * v

    def contains(self, x: float, y: float) -> bool:
        column, row = self.to_grid(x, y)
        return bool(0 <= column < self.width and 0 <= row < self.height)

    def at(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.int8]:
        """The cells under map-frame points. Everything beyond the edge is UNKNOWN."""
        column, row = self.to_grid(x, y)
        inside = (column >= 0) & (column < self.width) & (row >= 0) & (row < self.height)
        found = self.cells[np.where(inside, row, 0).astype(int), np.where(inside, column, 0).astype(int)]
        return np.where(inside, found, UNKNOWN).astype(np.int8)

    def placed(self, frame: tuple[float, float, float]) -> OccupancyGrid:
        """The same cells, if the origin is measured from `frame`, a pose in the map."""
        (x0, y0, turn), (x, y, yaw) = frame, self.origin
        c, s = math.cos(turn), math.sin(turn)
        return OccupancyGrid(
            self.cells, self.resolution, (x0 + c * x - s * y, y0 + s * x + c * y, turn + yaw)
        )

    def known_part(self) -> tuple[slice, slice]:
        """The rows and columns that hold every known cell, and at least one cell."""
        rows, columns = (np.flatnonzero(self.cells.max(axis) != UNKNOWN) for axis in (1, 0))
        if not rows.size:
            return slice(0, 1), slice(0, 1)
        return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)

    def cropped(self, margin: float = 0.0) -> OccupancyGrid:
        """A copy that holds the known cells and `margin` metres of unknown ones, in the same map frame."""
        (rows, columns), pad = self.known_part(), math.ceil(margin / self.resolution)
        x, y = self.to_map(columns.start - pad, rows.start - pad)
        cells = np.pad(self.cells[rows, columns], pad, constant_values=UNKNOWN)
        return OccupancyGrid(cells, self.resolution, (float(x), float(y), self.origin[2]))


def fingerprint(grid: OccupancyGrid) -> str:
    """A hash of the content, so a map may be renamed or copied but not redrawn or shifted."""
    import hashlib

    frame = (round(1e6 * length) for length in (grid.resolution, *grid.origin))
    digest = hashlib.sha256(" ".join(map(str, (grid.width, grid.height, *frame))).encode())
    digest.update(np.ascontiguousarray(grid.cells).data)
    return digest.hexdigest()
