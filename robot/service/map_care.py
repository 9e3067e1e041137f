"""Uploads, edits, renames, deletes and restores saved maps. The work is done on the manager's thread."""

import tempfile
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from maps.files import image_of
from maps.mistakes import require_usable
from maps.saving import PREVIOUS, NewMap, remove_map, rename_map, saving_map
from piloc.errors import InputError
from piloc.framing import MAX_UPLOAD_BYTES, Message
from robot.mapping.grid_maps import SavedGrid
from robot.server.commands import EditMap, UploadMap
from robot.service.map_manager import MapManager
from robot.storage.map_folder import GRID_FILES, find_map, list_maps, place_for_map
from robot.util.log import say


class MapCare:
    def __init__(self, maps: MapManager) -> None:
        self._maps, self._folder, self._files = maps, maps.folder, maps.kind.files
        self._suffixes = self._files.suffixes[:1] + self._files.companions
        self._uploader: object = None
        self._image = bytearray()

    def upload(self, client: object, piece: UploadMap) -> Future[Any] | None:
        """One upload is held at a time, and a new one takes the place of one that is not complete."""
        self._require_grids()
        if piece.size > MAX_UPLOAD_BYTES:
            raise InputError(f"the image is over the limit of {MAX_UPLOAD_BYTES >> 20} MiB; save it as a PNG")
        if piece.offset == 0:
            self._uploader, self._image = client, bytearray()
        if client is not self._uploader or piece.offset != len(self._image):
            raise InputError("this piece does not follow the last, or another upload has begun; start again")
        if piece.offset + len(piece.data) > piece.size:
            raise InputError("the pieces are longer than the size that was given; start again")
        self._image += piece.data
        if len(self._image) < piece.size:
            return None
        image = self._image
        self.on_leave(client)
        return self._change("a map is being uploaded", lambda: self._upload(piece, image))

    def on_leave(self, client: object) -> None:
        if client is self._uploader:
            self._uploader, self._image = None, bytearray()

    def edit(self, request: EditMap) -> Future[Any]:
        self._require_grids()
        return self._change("a map is being edited", lambda: self._edit(request))

    def rename(self, name: str, to: str) -> Future[Any]:
        return self._change("a map is being renamed", lambda: self._rename(name, to))

    def delete(self, name: str) -> Future[Any]:
        return self._change("a map is being deleted", lambda: self._delete(name))

    def revert(self, name: str) -> Future[Any]:
        return self._change("a map is being restored", lambda: self._revert(name))

    def _change(self, doing: str, work: Callable[[], Message | None]) -> Future[Any]:
        def explained() -> Message | None:
            self._maps.refuse_if_mapping()
            try:
                return work()
            except OSError as error:
                raise InputError(f"cannot change the maps folder {self._folder}: {error.strerror}") from None

        return self._maps.change(doing, explained)

    def _upload(self, piece: UploadMap, image: bytearray) -> Message:
        path = place_for_map(self._folder, piece.name, piece.overwrite, self._files)
        with tempfile.TemporaryDirectory(prefix="piloc-") as folder:
            # Only the image that came with it is read, whatever file the YAML names.
            files = Path(folder, "the YAML"), Path(folder, "the image")
            files[0].write_bytes(piece.yaml)
            files[1].write_bytes(image)
            try:
                saved = SavedGrid.load(self._maps.settings, *files)
            except InputError as error:
                raise InputError(str(error).replace(f"{folder}/", "")) from None
        self._folder.mkdir(parents=True, exist_ok=True)
        self._save(saved.write_to, path)
        return {"name": path.stem, "warnings": [text.replace(f"{folder}/", "") for text in saved.warnings]}

    def _edit(self, request: EditMap) -> None:
        from maps.editing import draw_stroke

        saved = self._maps.kind.read(find_map(self._folder, request.name, self._files))
        for stroke in request.strokes:
            draw_stroke(saved.grid, stroke.points, stroke.width, erase=stroke.tool == "erase")
        require_usable(saved.grid)
        self._save(saved.write_to, saved.path)

    def _rename(self, name: str, to: str) -> Message:
        path = find_map(self._folder, name, self._files)
        target, in_use = place_for_map(self._folder, to, False, self._files), self._maps.is_in_use(path)
        if self._previous(target.stem):
            raise InputError(f"a deleted map is named {target.stem}; choose another name, or restore it")
        self._maps.kind.read(path)
        rename_map(self._own_stem(path), target.stem, self._suffixes)
        if in_use:
            self._maps.reload(target)
        say(f"Renamed the map {path.stem} to {target.stem}.")
        return {"name": target.stem}

    def _delete(self, name: str) -> None:
        path = find_map(self._folder, name, self._files)
        if self._maps.is_in_use(path):
            raise InputError(f"{path.stem} is in use; switch to another map first")
        if self._previous(path.stem):
            self._maps.kind.read(path)  # A damaged map must not take the place of a good one.
        remove_map(self._own_stem(path), self._suffixes)
        say(f"Deleted the map {path.stem}, and kept it as its previous version.")

    def _revert(self, name: str) -> None:
        if (older := self._previous(name)) is None:
            raise InputError(f"there is no previous version of {name!r}")
        saved = self._maps.kind.read(older)
        write = partial(NewMap.add_copy, yaml=older) if self._files is GRID_FILES else saved.write_to
        self._save(write, self._folder / older.name)

    def _previous(self, name: str) -> Path | None:
        older = list_maps(self._folder / PREVIOUS, self._files)
        return next((path for path in older if name in (path.name, path.stem)), None)

    def _save(self, write: Callable[[NewMap], None], path: Path) -> None:
        path = next((each for each in list_maps(self._folder, self._files) if each.stem == path.stem), path)
        in_use, stem = self._maps.is_in_use(path), self._own_stem(path)
        with saving_map(stem, self._suffixes, overwrite=True, keep="previous") as files:
            write(files)
        if in_use:
            self._maps.reload(Path(stem + self._suffixes[0]))
        say(f"Saved the map {path.stem}.")

    def _own_stem(self, path: Path) -> str:
        """Of files that are this map's alone. A .yml is renamed to the suffix that piloc saves under."""
        usual = path.with_suffix(self._suffixes[0])
        files = [path, usual, *(path.with_suffix(suffix) for suffix in self._files.companions)]
        if any(file.is_symlink() for file in files) or (path != usual and usual.exists()):
            raise InputError(
                f"{path.stem} is a link, or shares its name; change it in {self._folder} by hand"
            )
        for other in list_maps(self._folder) if self._files is GRID_FILES else ():
            image = None
            with suppress(InputError):
                image = image_of(other)
            if other != path and image and image.resolve() == files[-1].resolve():
                raise InputError(f"{other.stem} uses the image {files[-1].name} too; give it a copy first")
        if path.exists():
            path.rename(usual)
        return str(path.with_suffix(""))

    def _require_grids(self) -> None:
        if self._files is not GRID_FILES:
            raise InputError("this service uses maps of landmarks; change their CSV files by hand")
