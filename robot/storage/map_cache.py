"""Keeps what is slow to work out from a large map. A cache that fails in any way costs only time."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maps.field import Arrays
from maps.grid import OccupancyGrid, fingerprint
from maps.support.atomic import atomic_write
from piloc.errors import InputError
from robot.storage.map_folder import state_folder
from robot.util.files import own_folder
from robot.util.memory import return_freed_memory

VERSION = 1
LARGE = 2_000_000
"""Cells. A smaller map is worked out about as fast as it is read from an SD card."""
KEPT = 8
"""Files, of which a map has two."""


class MapCache:
    """A `maps.field.Cache`. A file's name is a hash of all that went into it."""

    def __init__(self) -> None:
        self._grid: OccupancyGrid | None = None
        self._fingerprint = ""

    def __call__(self, grid: OccupancyGrid, name: str, build: Callable[[], Arrays]) -> Arrays:
        if grid.cells.size < LARGE or (folder := cache_folder()) is None:
            return build()
        return_freed_memory()
        path = folder / f"{self._key(grid, name)}.arrays"
        if (arrays := _read(path)) is None:
            arrays = build()
            with suppress(OSError, InputError):
                _write(path, arrays)
        return arrays

    def _key(self, grid: OccupancyGrid, name: str) -> str:
        import hashlib

        if grid is not self._grid:
            self._grid, self._fingerprint = grid, fingerprint(grid)
        digest = hashlib.sha256(f"{VERSION} {self._fingerprint} {name}".encode())
        for package in "maps", "estimator":
            digest.update((files(package) / "_kernels.so").read_bytes())
        return digest.hexdigest()[:32]


def cache_folder() -> Path | None:
    return state / "cache" if (state := state_folder()) else own_folder("XDG_CACHE_HOME", ".cache")


def _read(path: Path) -> Arrays | None:
    """The first array holds the others' checksums."""
    with suppress(Exception), path.open("rb") as file:  # NumPy parses a damaged header with many errors.
        checksums = np.load(file).tolist()
        arrays = [np.load(file) for _ in checksums]
        if [*map(_checksum, arrays)] == checksums and not file.read(1):
            with suppress(OSError):
                path.touch()
            return arrays
    return None


def _write(path: Path, arrays: Arrays) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    by_age = sorted(path.parent.glob("*.arrays"), key=lambda each: -each.stat().st_mtime)
    for old in by_age[KEPT - 1 :]:
        old.unlink()
    with atomic_write(path) as file:
        for array in np.array([*map(_checksum, arrays)]), *arrays:
            np.save(file, array)


def _checksum(array: NDArray[Any]) -> int:
    return zlib.crc32(array.data, zlib.crc32(f"{array.shape} {array.dtype.str}".encode()))
