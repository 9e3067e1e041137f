"""Landmarks drawn as occupied dots on unknown ground, for viewers that know only grids."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from maps.grid import OCCUPIED, UNKNOWN, OccupancyGrid

CELL, TILE = 0.05, 32
_MAX_CELLS = 3000  # along a side; a wider map is drawn in larger cells
_MARGIN = 200  # cells, so that a robot which can see the outermost posts is on the grid
_RADIUS = 3  # cells
_SQUARE = np.argwhere(np.ones((2 * _RADIUS + 1,) * 2)) - _RADIUS
_DOT = _SQUARE[np.hypot(*_SQUARE.T) < _RADIUS + 0.3]


def landmark_grid(positions: NDArray[np.float64]) -> OccupancyGrid:
    if not len(positions):
        return OccupancyGrid(np.full((1, 1), UNKNOWN, np.int8), CELL)
    cell = max(CELL, float(np.ptp(positions, axis=0).max()) / _MAX_CELLS)
    corner = positions.min(0) - (_MARGIN + 0.5) * cell
    centres = ((positions - corner) / cell).astype(int)
    cells = np.full(centres.max(0)[::-1] + _MARGIN + 1, UNKNOWN, np.int8)
    columns, rows = _dots(centres).T
    cells[rows, columns] = OCCUPIED
    return OccupancyGrid(cells, cell, (float(corner[0]), float(corner[1]), 0.0))


def landmark_tiles(
    centres: NDArray[np.int64], changed: NDArray[np.int64]
) -> list[tuple[int, int, NDArray[np.int8]]]:
    """The column, row and cells of each tile near a `changed` cell, with a dot at each of `centres`."""
    tiles = []
    for place in np.unique(_dots(changed) // TILE, axis=0):
        local = centres - place * TILE
        dots = _dots(local[((local >= -_RADIUS) & (local < TILE + _RADIUS)).all(1)])
        columns, rows = dots[((dots >= 0) & (dots < TILE)).all(1)].T
        cells = np.full((TILE, TILE), UNKNOWN, np.int8)
        cells[rows, columns] = OCCUPIED
        tiles.append((int(place[0]), int(place[1]), cells))
    return tiles


def _dots(centres: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.reshape(centres[:, None] + _DOT, (-1, 2))
