"""The newest state of each tile of a growing map, from which every client is served at its own pace."""

from __future__ import annotations

import itertools
import threading
import zlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from piloc.framing import pack

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MAX_TILES = 256
"""In one message, so that poses can pass between messages."""


class TileCache:
    """Changes are numbered, so all that is kept for a client is the last number that it was sent."""

    def __init__(self, resolution: float, origin: Sequence[float]) -> None:
        self.changes = 0
        self._head = {"type": "tiles", "resolution": float(resolution), "origin": [*map(float, origin)]}
        self._tiles: dict[tuple[int, int], tuple[int, bytes]] = {}  # oldest change first
        self._lock = threading.Lock()

    def update(self, tiles: Iterable[tuple[int, int, NDArray[np.int8]]]) -> None:
        for column, row, cells in tiles:
            place, packed = (int(column), int(row)), zlib.compress(cells.tobytes())
            if place in self._tiles and self._tiles[place][1] == packed:
                continue
            with self._lock:
                self._head["size"] = len(cells)
                self.changes += 1
                self._tiles.pop(place, None)
                self._tiles[place] = self.changes, packed

    def after(self, seen: int) -> tuple[bytes, int]:
        """A packed message of the earliest changes since `seen`, and the number of the last in it."""
        with self._lock:
            unseen = list(itertools.takewhile(lambda tile: tile[1][0] > seen, reversed(self._tiles.items())))
        batch = unseen[::-1][:MAX_TILES]
        tiles = [(*place, packed) for place, (_, packed) in batch]
        return pack({**self._head, "tiles": tiles}), batch[-1][1][0]
