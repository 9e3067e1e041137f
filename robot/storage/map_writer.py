"""Writes a new map's files, and backs up those that it replaces."""

import functools
import itertools
import os
import shutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from estimator.geometry import Floats
from maps.description import MAX_YAML_BYTES, read_description
from maps.files import image_of, save_map
from maps.grid import OccupancyGrid
from maps.landmarks import LandmarkMap, save_landmarks
from maps.picture import Trace, draw_map
from maps.support.atomic import atomic_write
from maps.support.text import read_text
from piloc.errors import InputError
from robot.storage.map_folder import TRAJECTORY
from robot.storage.pose_files import path_rows
from robot.util.files import refuse_to_overwrite

_YAML, _IMAGE, _CSV, _PICTURE = ".yaml", ".pgm", ".csv", ".png"


class MapWriter:
    """Checks on construction that the files can be written, before any work is done."""

    def __init__(
        self, stem: str, inputs: Iterable[Path | None] = (), *, keep_old: bool = True, landmarks: bool = False
    ) -> None:
        own = (_CSV,) if landmarks else (_YAML, _IMAGE)
        self._stem, self._keep_old = functools.reduce(str.removesuffix, own, stem), keep_old
        self._suffixes = (*own, _PICTURE, TRAJECTORY)
        self.description = self._path(own[0])
        if self._stem.rpartition(os.sep)[2] in ("", ".", ".."):
            raise InputError(
                f"--out {stem} is a folder; add a name for the map, such as {Path(stem, 'home')}"
            )
        self._check_folder()
        refuse_to_overwrite(f"--out {stem}", self._existing(), inputs)
        for path in self._existing():
            if not path.is_file() or not os.access(path, os.R_OK | os.W_OK):
                raise InputError(f"{path}: is read-only or not a file; choose another name, or move it away")
        if keep_old and self._has_yaml():
            try:
                image_of(self.description)
            except InputError:
                raise InputError(
                    f"{self.description}: already exists, and is not a whole map; "
                    "choose another name, or give --overwrite to replace it"
                ) from None

    def write(
        self, grid: OccupancyGrid, times: Floats, poses: Floats, landmarks: LandmarkMap | None = None
    ) -> str | None:
        """Returns the stem under which older files were kept, if there were any. NaN is no pose.

        With `landmarks`, they are the map, and the grid is only for the picture.
        """
        picture = draw_map(grid, [Trace("path", poses, width=1.5, mark_start=True)])
        # These two take their places last: the old map's image may itself be STEM.png.
        with atomic_write(self._path(_PICTURE)) as png, atomic_write(self._path(TRAJECTORY)) as csv:
            picture.save(png, "PNG")
            csv.writelines(path_rows(TRAJECTORY, times.tolist(), poses))
            kept = self._copy_old() if self._keep_old and self._existing() else None
            if landmarks is None:
                save_map(grid, self.description, overwrite=True)
            else:
                save_landmarks(self.description, landmarks)
        return kept

    def _path(self, suffix: str) -> Path:
        return Path(self._stem + suffix)

    def _has_yaml(self) -> bool:
        return self.description.suffix == _YAML and self.description.exists()

    def _existing(self) -> list[Path]:
        return [path for path in map(self._path, self._suffixes) if path.exists()]

    def _check_folder(self) -> None:
        folder = self.description.parent
        if not folder.is_dir():
            raise InputError(f"{self.description}: there is no folder {folder}; create it first")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{self.description}: cannot be written in {folder}; choose another place")
        if len(os.fsencode(self.description.name)) + 24 > os.pathconf(folder, "PC_NAME_MAX"):
            raise InputError(f"{self.description}: the name is too long; choose a shorter one")

    def _copy_old(self) -> str:
        """Copies rather than moves, so that there is a whole map at the stem at every moment."""
        names = [path.name for path in self.description.parent.iterdir()]
        stems = (f"{self._stem}.old-{number}" for number in itertools.count(1))
        kept = next(s for s in stems if not any(name.startswith(f"{Path(s).name}.") for name in names))
        copies = {
            self._path(s): Path(kept + s) for s in self._suffixes if s != _YAML and self._path(s).exists()
        }
        image = image_of(self.description) if self._has_yaml() else None
        if image:
            copies.setdefault(image, Path(f"{kept}.image{image.suffix}"))
        for source, target in copies.items():
            with source.open("rb") as old, atomic_write(target) as new:
                shutil.copyfileobj(old, new)
        if image:
            _copy_description(self.description, Path(kept + _YAML), copies[image].name)
        return kept


def _copy_description(source: Path, target: Path, image: str) -> None:
    description, text = read_description(source), read_text(source, MAX_YAML_BYTES)
    with atomic_write(target) as file:
        file.write(replace(description, image=image).to_yaml())
        if text.encode() != description.to_yaml():  # it has comments, or another tool's keys
            file.write("".join(f"# {line}\n" for line in ["It was:", *text.splitlines()]).encode())
