"""The one way that a map is written: locked, all or nothing, and with a copy of what it replaces."""

from __future__ import annotations

import fcntl
import glob
import itertools
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, Literal

from maps.description import MAX_YAML_BYTES, Description, find_image, read_description
from maps.grid import OccupancyGrid
from maps.images import check_size, write_pgm
from maps.support.atomic import Opener, atomic_files
from maps.support.text import read_text
from piloc.errors import InputError

GRID_SUFFIXES = ".yaml", ".pgm"
PREVIOUS = ".previous"
"""The folder, beside the maps, that holds the version of each before its last save."""

Keep = Literal["nothing", "previous", "numbered"]
"""What becomes of a map that is replaced. Numbered copies are STEM.old-N."""


class NewMap:
    """The new files of a map. `kept` is the stem of the old ones' copy, if one was made."""

    def __init__(self, stem: str, open_file: Opener, kept: str | None) -> None:
        self._stem, self._open, self.kept = stem, open_file, kept

    def open(self, suffix: str) -> BinaryIO:
        return self._open(self._stem + suffix)

    def add_grid(self, grid: OccupancyGrid) -> None:
        check_size(Path(f"{self._stem}.pgm"), grid.width, grid.height)
        x, y, yaw = map(float, grid.origin)
        description = Description("", float(grid.resolution), (x, y, yaw))
        self._add(description, ".pgm", lambda file: write_pgm(file, grid.cells))

    def add_copy(self, yaml: Path) -> None:
        """Another map's own image and thresholds, with its comments, so that nothing is lost."""
        image = find_image(yaml, (description := read_description(yaml)).image)
        suffix = ".pgm" if image.suffix == ".pgm" else f".image{image.suffix}"
        notes = [f"{line}\n" for line in read_text(yaml, MAX_YAML_BYTES).splitlines() if line.startswith("#")]
        self._add(description, suffix, lambda file: file.write(image.read_bytes()), "".join(notes))

    def _add(
        self, description: Description, suffix: str, write: Callable[[BinaryIO], object], notes: str = ""
    ) -> None:
        path = Path(f"{self._stem}.yaml")
        # Two files cannot be swapped at once. So the YAML first turns to the new image under a spare name,
        # and the old image is replaced only once nothing refers to it.
        for name in [_spare(self._stem, suffix)] * os.path.lexists(path) + [Path(self._stem + suffix)]:
            write(self._open(name))
            self._open(path).write(replace(description, image=name.name).to_yaml() + notes.encode())


@contextmanager
def saving_map(stem: str, suffixes: Sequence[str], *, overwrite: bool, keep: Keep) -> Iterator[NewMap]:
    """`suffixes` are those of all the map's files. None changes until all are on the disk."""
    with locked(Path(stem).parent, fcntl.LOCK_EX):
        old = _existing(stem, suffixes)
        if old and not overwrite:
            raise InputError(f"{stem}{old[0]}: already exists; choose another name, or move it away")
        kept = _place_for_copy(stem, keep) if old else None
        with atomic_files() as open_file:
            if kept:
                _copy(stem, kept, old, open_file, replaces=keep == "previous")
            yield NewMap(stem, open_file, kept)
        for name in filter(None, (stem, kept)):
            _remove_spares(name)


def remove_map(stem: str, suffixes: Sequence[str]) -> None:
    """Keeps it as the previous version."""
    with locked(Path(stem).parent, fcntl.LOCK_EX):
        kept = str(_place_for_copy(stem, "previous"))
        with atomic_files() as open_file:
            _copy(stem, kept, _existing(stem, suffixes), open_file, replaces=True)
        _remove_spares(kept)
        _unlink(stem, suffixes)


def rename_map(stem: str, name: str, suffixes: Sequence[str]) -> None:
    """With its previous version. The old files go only once the new are whole."""
    folder, old = Path(stem).parent, Path(stem).name
    with locked(folder, fcntl.LOCK_EX):
        for place in folder, folder / PREVIOUS:
            if os.path.lexists(f"{place / old}{suffixes[0]}"):
                source, target = str(place / old), str(place / name)
                with atomic_files() as open_file:
                    _copy(source, target, _existing(source, suffixes), open_file, replaces=place != folder)
                _unlink(source, suffixes)
                _remove_spares(target)


def _existing(stem: str, suffixes: Sequence[str]) -> list[str]:
    return [suffix for suffix in suffixes if os.path.lexists(stem + suffix)]


def _unlink(stem: str, suffixes: Sequence[str]) -> None:
    """The description goes first, so that no map is ever listed without its image."""
    for name in [*(stem + suffix for suffix in suffixes), *_spares(stem)]:
        Path(name).unlink(missing_ok=True)


@contextmanager
def locked(folder: Path, kind: int = fcntl.LOCK_SH) -> Iterator[None]:
    """Keeps saves in this folder apart from each other and from loads, where the file system has locks."""
    descriptor = None
    try:
        with suppress(OSError, ValueError):
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            fcntl.flock(descriptor, kind)
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _place_for_copy(stem: str, keep: Keep) -> str | None:
    folder, name = Path(stem).parent, Path(stem).name
    if keep == "previous":
        try:
            (folder / PREVIOUS).mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder / PREVIOUS}: cannot keep the old map there ({error.strerror})"
            ) from None
        return str(folder / PREVIOUS / name)
    if keep == "numbered":
        names = [path.name for path in folder.iterdir()]
        free = next(n for n in itertools.count(1) if not any(x.startswith(f"{name}.old-{n}.") for x in names))
        return f"{stem}.old-{free}"
    return None


def _copy(stem: str, kept: str, suffixes: list[str], open_file: Opener, *, replaces: bool) -> None:
    """Copies rather than moves, so that there is a whole map at the stem at every moment."""
    copies, text = {Path(stem + suffix): Path(kept + suffix) for suffix in suffixes}, None
    with suppress(InputError):  # A damaged YAML is copied as it is.
        if ".yaml" in suffixes:
            description = read_description(path := Path(f"{stem}.yaml"))
            image = find_image(path, description.image)
            if replaces:  # The last copy's YAML must never name this copy's image.
                copies[image] = _spare(kept, image.suffix)
            copy = copies.setdefault(image, Path(f"{kept}.image{image.suffix}"))
            text, old = replace(description, image=copy.name).to_yaml(), read_text(path, MAX_YAML_BYTES)
            if old.encode() != description.to_yaml():  # it has comments, or another tool's keys
                text += "".join(f"# {line}\n" for line in ["It was:", *old.splitlines()]).encode()
            del copies[path]
    if replaces and ".yaml" in suffixes and not text and os.path.lexists(f"{kept}.yaml"):
        return  # A damaged map is no reason to lose the good one before it.
    for source, target in copies.items():
        with suppress(FileNotFoundError), source.open("rb") as file:  # unless it is a broken link
            shutil.copyfileobj(file, open_file(target))
    if text:
        open_file(f"{kept}.yaml").write(text)


def _spare(stem: str, suffix: str) -> Path:
    return Path(f"{stem}.saving-{os.urandom(4).hex()}{suffix}")


def _spares(stem: str) -> list[str]:
    return glob.glob(f"{glob.escape(stem)}.saving-{'[0-9a-f]' * 8}.*")  # noqa: PTH207


def _remove_spares(stem: str) -> None:
    with suppress(InputError, OSError):
        spares = _spares(stem)
        in_use = read_description(f"{stem}.yaml").image if spares else ""
        for spare in map(Path, spares):
            if spare.name != in_use:
                spare.unlink()
