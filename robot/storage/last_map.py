"""Keeps the choice of map through a restart. docs/protocol.md gives the file's format."""

import json
import os
from pathlib import Path
from typing import Literal

import msgspec

from maps.support.atomic import atomic_write
from maps.support.text import read_text
from piloc.errors import InputError
from robot.storage.map_folder import GRID_FILES, MapFiles, find_map
from robot.util.log import warn

FILE_NAME, FORMAT, VERSION = ".last-map.json", "piloc last map", 1
_LIMIT_BYTES = 16384


class _Saved(msgspec.Struct):
    format: Literal["piloc last map"]
    version: Literal[1]
    name: str
    configured: str | None


class LastMapStore:
    """`configured` is map.file. If that setting changes, the saved choice is ignored."""

    def __init__(self, folder: Path, configured: str | None, file: Path | None = None) -> None:
        self._folder, self._path = folder, file or folder / FILE_NAME
        self._configured = configured and os.path.realpath(configured).encode(errors="replace").decode()

    def recall(self, kind: MapFiles = GRID_FILES) -> Path | None:
        if not os.path.lexists(self._path):
            return None
        try:
            saved = msgspec.json.decode(read_text(self._path, _LIMIT_BYTES), type=_Saved)
        except (msgspec.DecodeError, RecursionError):
            raise InputError(f"{self._path}: damaged, or not of version {VERSION}") from None
        return find_map(self._folder, saved.name, kind) if saved.configured == self._configured else None

    def keep(self, path: Path) -> None:
        """Errors become warnings."""
        saved = {"format": FORMAT, "version": VERSION, "name": path.name, "configured": self._configured}
        try:
            if not path.parent.samefile(self._folder):
                self._path.unlink(missing_ok=True)  # Back in a map from elsewhere, as at the start.
                return
            with atomic_write(self._path) as file:
                file.write(json.dumps(saved).encode() + b"\n")
        except (InputError, OSError) as error:
            warn(f"a restart will not come back to this map: {error}")
