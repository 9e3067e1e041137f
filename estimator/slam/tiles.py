"""Many log-odds grids that share their tiles until one writes, so that copying a grid copies no map."""

from __future__ import annotations

import ctypes
import math

import numpy as np
from numpy.typing import NDArray

from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Floats, Pose
from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from maps.support.native import kernel
from piloc.errors import InputError

TILE = 32
_TILE_BYTES = 2 * TILE * TILE
_WALL, _KNOWN = 6, 60  # log-odds in twentieths, as in tiles.c: of a wall, and of a loaded map's cells
_MIDDLE = 0x88
_MARGIN = 8  # tiles that the tables grow by beyond need
_MAX_CELLS = 100_000_000  # in the box round a map, so that it can always be saved and loaded
_LEVELS = np.arange(256).astype(np.int8)
_STATES = np.where(_LEVELS >= _WALL, OCCUPIED, np.where(_LEVELS < 0, FREE, UNKNOWN)).astype(np.int8)

_claim_tiles = kernel("estimator", "claim_tiles", "pi pidd ddd")
_draw_scan = kernel("estimator", "draw_scan", "pi pidd ddd")
_check_scan = kernel("estimator", "check_scan", "pi pidd ddd d p")
_match_grid = kernel("estimator", "match_grid", "pi pii d p")


class _Layout(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("pool", "owners", "stamps", "spare", "tables")),
        *((name, ctypes.c_int32) for name in ("columns", "rows", "spares", "stamp", "refused")),
        *((name, ctypes.c_double) for name in ("x", "y", "per_cell")),
    )


class TileGrids:
    """Cell (0, 0) has its corner at the origin, and the grids grow from there in any direction."""

    def __init__(self, count: int, resolution: float, max_bytes: float) -> None:
        self.resolution = resolution
        self.capacity = capacity = max(int(max_bytes / _TILE_BYTES), 2)
        # Not resident: a small map should cost only the tiles that it uses.
        self._pool = np.zeros((capacity, TILE, TILE, 2), np.uint8)
        self._owners, self._stamps, self._spare = (np.zeros(capacity, np.int32) for _ in range(3))
        self._tables = np.zeros((count, 0, 0), np.int32)
        self._corner = np.zeros(2, int)  # the tables' first tile
        buffers = (array.ctypes.data for array in (self._pool, self._owners, self._stamps, self._spare))
        self._layout = _Layout(*buffers, per_cell=1 / resolution)
        self._address = ctypes.addressof(self._layout)
        self._recount()

    @property
    def spare(self) -> int:
        return int(self._layout.spares)

    @property
    def full(self) -> bool:
        """Whether any part of a scan has gone undrawn for lack of memory."""
        return bool(self._layout.refused)

    def cover(self, low: Floats, high: Floats) -> None:
        """Makes room for this box, in metres."""
        size, have = TILE * self.resolution, np.array(self._tables.shape[:0:-1])
        first, last = np.floor(low / size).astype(int) - 1, np.floor(high / size).astype(int) + 2
        if not have.all():
            self._corner = first
        before, after = np.maximum(self._corner - first, 0), np.maximum(last - self._corner - have, 0)
        if not (before.any() or after.any()):
            return
        before, after = before + _MARGIN * (before > 0), after + _MARGIN * (after > 0)
        if math.prod((have + before + after).tolist()) * TILE * TILE > _MAX_CELLS:
            self._layout.refused += 1
            return
        self._corner = self._corner - before
        self._use(np.pad(self._tables, ((0, 0), (before[1], after[1]), (before[0], after[0]))))

    def claim(self, grid: int, points: ScanPoints, pose: Pose) -> None:
        """Goes before `draw`, on one thread."""
        self._layout.stamp += 1
        _claim_tiles(self._address, self._checked(grid), *points.argument, *points.origin, *pose)

    def draw(self, grid: int, points: ScanPoints, pose: Pose) -> None:
        _draw_scan(self._address, self._checked(grid), *points.argument, *points.origin, *pose)

    def match(self, grid: int, points: ScanPoints, most: int, capture: float, job: int) -> None:
        """Runs the `gauss_newton.Job` at the address `job`, on `most` of the returns."""
        _match_grid(self._address, self._checked(grid), *points.argument, most, capture, job)

    def errors(self, points: ScanPoints, pose: Pose, depth: float) -> NDArray[np.float32]:
        """Each return's distance from its wall in the first grid, as `check_scan` in tiles.c gives it."""
        errors = np.empty(len(points.spots), np.float32)
        _check_scan(self._address, 0, *points.argument, *points.origin, *pose, depth, errors.ctypes.data)
        return errors

    def add(self, points: ScanPoints, pose: Pose) -> None:
        """All that it takes to draw a scan on the first grid."""
        reach = points.reach
        self.cover(np.array(pose[:2]) - reach, np.array(pose[:2]) + reach)
        self.claim(0, points, pose)
        self.draw(0, points, pose)

    def keep(self, parents: NDArray[np.intp]) -> None:
        """Each grid becomes a copy of its parent."""
        self._use(self._tables[parents])
        self._recount()

    def load(self, cells: NDArray[np.int8]) -> None:
        """Starts every grid as this map, with its first cell at the origin."""
        self.cover(np.zeros(2), np.array(cells.shape[::-1]) * self.resolution)
        for row, column in np.ndindex(*(math.ceil(side / TILE) for side in cells.shape)):
            part = cells[row * TILE : (row + 1) * TILE, column * TILE : (column + 1) * TILE]
            if part.max() == UNKNOWN:
                continue
            if not self.spare or not self._tables.size:
                raise InputError("the map is too large to extend; raise mapping.max_memory")
            self._layout.spares -= 1
            tile = self._tables[:, row - self._corner[1], column - self._corner[0]] = self._spare[self.spare]
            odds = np.select([part == OCCUPIED, part == FREE], [_KNOWN, 256 - _KNOWN])
            self._pool[tile, : part.shape[0], : part.shape[1], 0], self._pool[tile, ..., 1] = odds, _MIDDLE
        self._recount()

    def versions(self, grid: int) -> dict[tuple[int, int], tuple[int, int]]:
        """For each tile's column and row, something that changes whenever its cells may have."""
        rows, columns = np.nonzero(self._tables[grid])
        tiles = self._tables[grid, rows, columns]
        places = zip((columns + self._corner[0]).tolist(), (rows + self._corner[1]).tolist(), strict=True)
        return dict(zip(places, zip(tiles.tolist(), self._stamps[tiles].tolist(), strict=True), strict=True))

    def tile(self, grid: int, column: int, row: int) -> NDArray[np.int8]:
        return _STATES[
            self._pool[self._tables[grid, row - self._corner[1], column - self._corner[0]], ..., 0]
        ]

    def render(self, grid: int) -> OccupancyGrid:
        """The tiles that have been drawn on, in the smallest box of whole tiles."""
        rows, columns = np.nonzero(self._tables[grid])
        if not rows.size:
            return OccupancyGrid(np.full((1, 1), UNKNOWN, np.int8), self.resolution)
        table = self._tables[grid, rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        cells = np.empty((len(table), TILE, table.shape[1], TILE), np.int8)
        for strip, tiles in zip(cells, table, strict=True):
            strip[:] = _STATES[self._pool[tiles, ..., 0]].transpose(1, 0, 2)
        x, y = (self._corner + np.array([columns.min(), rows.min()])) * TILE * self.resolution
        return OccupancyGrid(cells.reshape(len(table) * TILE, -1), self.resolution, (float(x), float(y), 0.0))

    def _checked(self, grid: int) -> int:
        return range(len(self._tables))[grid]

    def _use(self, tables: NDArray[np.int32]) -> None:
        self._tables, layout = tables, self._layout
        layout.tables, (_, layout.rows, layout.columns) = tables.ctypes.data, tables.shape
        layout.x, layout.y = self._corner * TILE * self.resolution

    def _recount(self) -> None:
        self._owners[:] = np.bincount(self._tables[self._tables > 0], minlength=self.capacity)
        spare = np.flatnonzero(self._owners[1:] == 0)[::-1] + 1  # lowest on top, to touch few pages
        self._spare[: len(spare)], self._layout.spares = spare, len(spare)
