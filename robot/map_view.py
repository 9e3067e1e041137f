"""A client's copy of the map, kept up to date from the messages of the `map` topic."""

import zlib

import numpy as np
from numpy.typing import NDArray

from maps.grid import UNKNOWN, OccupancyGrid
from piloc.framing import Message


class MapView:
    def __init__(self) -> None:
        self.grid: OccupancyGrid | None = None
        """None while there is no map. Tiles are drawn on it in place, until it has to grow."""
        self.name: str | None = None
        self._corner: NDArray[np.int64] | None = None  # the column and row of the grid's first tile

    def apply(self, message: Message) -> bool:
        """Takes any message, and returns whether it changed the map."""
        if message["type"] == "map":
            self.grid, self.name, self._corner = None, message["name"], None
            if message["width"]:
                cells = _cells(message["cells"], message["height"], message["width"]).copy()
                self.grid = OccupancyGrid(cells, message["resolution"], tuple(message["origin"]))
            return True
        if message["type"] != "tiles" or not message["tiles"]:
            return False
        size, places = message["size"], np.array([tile[:2] for tile in message["tiles"]])
        self._cover(places.min(axis=0), places.max(axis=0) + 1, message)
        assert self.grid is not None
        for (x, y), tile in zip((places - self._corner) * size, message["tiles"], strict=True):
            self.grid.cells[y : y + size, x : x + size] = _cells(tile[2], size, size)
        return True

    def _cover(self, first: NDArray[np.int64], end: NDArray[np.int64], message: Message) -> None:
        size, resolution = message["size"], message["resolution"]
        if self.grid is None or self._corner is None:
            cells, corner = np.empty((0, 0), np.int8), first
        else:
            cells, corner = self.grid.cells, self._corner
        before = np.maximum(corner - first, 0) * size
        after = np.maximum((end - corner) * size - cells.shape[::-1], 0)
        if before.any() or after.any():
            cells = np.pad(cells, ((before[1], after[1]), (before[0], after[0])), constant_values=UNKNOWN)
            self._corner = np.minimum(corner, first)
            lattice = OccupancyGrid(cells, resolution, tuple(message["origin"]))
            x, y = lattice.to_map(*(self._corner * size))
            self.grid = OccupancyGrid(cells, resolution, (float(x), float(y), lattice.origin[2]))


def _cells(packed: bytes, height: int, width: int) -> NDArray[np.int8]:
    return np.frombuffer(zlib.decompress(packed), np.int8).reshape(height, width)
