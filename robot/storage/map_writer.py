"""The files that `piloc map` writes."""

import functools
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from estimator.geometry import Floats
from estimator.slam.verdict import MapVerdict
from maps.files import image_of
from maps.grid import OccupancyGrid
from maps.landmarks import LandmarkMap, write_landmarks
from maps.picture import AMBER, RED, Trace, draw_map
from maps.saving import Keep, saving_map
from maps.support.atomic import is_read_only
from piloc.errors import InputError
from robot.storage.map_folder import TRAJECTORY
from robot.storage.pose_files import path_rows
from robot.util.files import refuse_to_overwrite

_YAML, _IMAGE, _CSV, _PICTURE = ".yaml", ".pgm", ".csv", ".png"
_MARK = 1.0  # metres: the radius of a ring round a place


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
            if not path.is_file() or not os.access(path, os.R_OK) or is_read_only(path):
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
        self,
        grid: OccupancyGrid,
        times: Floats,
        poses: Floats,
        landmarks: LandmarkMap | None = None,
        verdict: MapVerdict | None = None,
    ) -> str | None:
        """Returns the stem under which older files were kept, if there were any. NaN is no pose.

        With `landmarks`, they are the map, and the grid is only for the picture.
        """
        traces = [Trace("path", poses, width=1.5, mark_start=True), *_marks(verdict)]
        picture = draw_map(grid, traces, f"Verdict: {verdict.summary}." if verdict else "")
        keep: Keep = "numbered" if self._keep_old else "nothing"
        with saving_map(self._stem, self._suffixes, overwrite=True, keep=keep) as files:
            if landmarks is None:
                files.add_grid(grid)
            else:
                write_landmarks(files.open(_CSV), self.description, landmarks)
            # These two take their places last: the old map's image may itself be STEM.png.
            picture.save(files.open(_PICTURE), "PNG")
            files.open(TRAJECTORY).writelines(path_rows(TRAJECTORY, times.tolist(), poses))
        return files.kept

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


def _marks(verdict: MapVerdict | None) -> Iterator[Trace]:
    kinds = (
        [("scans disagree", verdict.poor_places, AMBER), ("loop not closed", verdict.unclosed, RED)]
        if verdict
        else []
    )
    circle = _MARK * np.exp(1j * np.append(np.linspace(0, math.tau, 48), np.nan))
    for label, places, colour in kinds:
        if places:
            rings = np.add.outer(np.array(places) @ (1, 1j), circle).ravel()
            yield Trace(label, np.column_stack([rings.real, rings.imag]), colour, 3, shape="rings")
