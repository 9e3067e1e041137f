"""Packs a saved map for a client to download."""

import io
import tempfile
import zipfile
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from maps.saving import saving_map
from piloc.errors import InputError
from piloc.framing import Message
from robot.mapping.interfaces import MapKind, SavedMap
from robot.server.connection import Connection
from robot.storage.map_folder import find_map

MAX_ZIP_BYTES = 4 * 1024 * 1024
_MAX_BACKLOG_BYTES = 64 * 1024


class Downloads:
    """One at a time, and none for a client that leaves them unread, which bounds their memory."""

    def __init__(self, folder: Path, kind: MapKind) -> None:
        self._folder, self._kind = folder, kind
        self._packer = ThreadPoolExecutor(1, "download")
        self._last: Future[Message] | None = None

    def start(self, client: Connection, name: str) -> Future[Message]:
        if self._last and not self._last.done():
            raise InputError("a map is being packed; wait for it, then try again")
        if client.unread_reply_bytes > _MAX_BACKLOG_BYTES:
            raise InputError("your last download is still unread; read it, then try again")
        kind = self._kind
        self._last = self._packer.submit(lambda: _packed(kind.read(find_map(self._folder, name, kind.files))))
        return self._last


def _packed(saved: SavedMap) -> Message:
    """Saved again, so that the pair is self-contained and no file that a YAML names is sent as it is."""
    name, data = saved.path.stem.encode(errors="replace").decode(), io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        with saving_map(f"{folder}/{name}", (), overwrite=True, keep="nothing") as files:
            saved.write_to(files)
        for file in sorted(Path(folder).iterdir()):
            archive.writestr(file.name, file.read_bytes())
    if data.tell() > MAX_ZIP_BYTES:
        raise InputError(f"{name} packs to over {MAX_ZIP_BYTES >> 20} MB; copy it from the maps folder")
    return {"name": name, "zip": data.getvalue()}
