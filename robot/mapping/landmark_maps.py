"""Maps of landmarks as a kind of map. Clients are shown them as grids with the posts drawn in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Pose
from estimator.landmarks.mapper import LandmarkMapper
from maps.grid import OccupancyGrid
from maps.landmark_grid import CELL, landmark_grid, landmark_tiles
from maps.landmarks import LandmarkMap, load_landmarks, write_landmarks
from maps.saving import NewMap, saving_map
from piloc.errors import InputError
from robot.mapping.interfaces import LocalizerLike, MapKind, SavedMap
from robot.settings.sections import Settings
from robot.storage.map_folder import GRID_FILES, LANDMARK_FILES

if TYPE_CHECKING:
    from estimator.slam.fastslam import ParallelMap


def landmark_kind(settings: Settings) -> MapKind:
    def begin(seed: int, map_fn: ParallelMap, base: SavedMap | None, start: Pose | None) -> TiledMapper:
        if base is None or isinstance(base, SavedLandmarks):
            return TiledMapper(settings, seed, base.landmarks if base else None, start)
        raise InputError("a grid cannot be extended with landmarks; start a new map")

    load, needs_map = partial(SavedLandmarks.load, settings), not settings.landmarks.builds_map
    return MapKind(LANDMARK_FILES, load, lambda: begin, _Saving, needs_map)


@dataclass(frozen=True)
class SavedLandmarks:
    landmarks: LandmarkMap
    path: Path
    settings: Settings

    @classmethod
    def load(cls, settings: Settings, path: Path) -> SavedLandmarks:
        if GRID_FILES.names_a_map(path):
            raise InputError(
                f'{path}: this is a grid, but landmarks.method is "{settings.landmarks.method}"; '
                'give a CSV file of landmarks, or set the method to "grid"'
            )
        return cls(load_landmarks(path), path, settings)

    @property
    def warnings(self) -> list[str]:
        return [f"{self.path}: {text}" for text in self.landmarks.mistakes]

    @cached_property
    def grid(self) -> OccupancyGrid:
        return landmark_grid(self.landmarks.positions)

    @property
    def summary(self) -> str:
        return f"a map of {len(self.landmarks):,} landmarks"

    def localizer(self, seed: int, initial: Pose | None) -> LocalizerLike:
        # It imports SciPy, which mapping does not need.
        from estimator.landmarks.localizer import LandmarkLocalizer

        settings, rng = self.settings, np.random.default_rng(seed)
        try:
            return LandmarkLocalizer(self.landmarks, settings, settings.landmarks, rng, initial)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def write_to(self, files: NewMap) -> None:
        write_landmarks(files.open(".csv"), self.path, self.landmarks)


class TiledMapper(LandmarkMapper):
    resolution, origin = CELL, Pose()

    def __init__(
        self, settings: Settings, seed: int, base: LandmarkMap | None = None, start: Pose | None = None
    ) -> None:
        super().__init__(settings, settings.landmarks, np.random.default_rng(seed), base, start)
        self._shown: set[tuple[int, int]] = set()

    def changed_tiles(self) -> list[tuple[int, int, NDArray[np.int8]]]:
        """Only the tiles around landmarks that were added, removed or moved to another cell."""
        cells = np.floor(self.landmarks.positions / CELL).astype(int)
        before, self._shown = self._shown, {(column, row) for column, row in cells.tolist()}
        return landmark_tiles(cells, np.array([*before ^ self._shown], int).reshape(-1, 2))


class _Saving:
    """There is nothing to finish, so it needs no process of its own."""

    def __init__(self, path: Path, overwrite: bool, straighten: bool) -> None:
        if straighten:
            raise InputError("a map of landmarks has no walls to straighten it by")
        self.path, self.progress = path, 0.0
        self.verdict: dict[str, Any] | None = None
        self._overwrite = overwrite

    def run(self, snapshot: LandmarkMap) -> Pose:
        stem, suffix = str(self.path.with_suffix("")), self.path.suffix
        with saving_map(stem, [suffix], overwrite=self._overwrite, keep="previous") as files:
            write_landmarks(files.open(suffix), self.path, snapshot)
        return Pose()

    def cancel(self) -> None:
        """The file is written whole or not at all, and soon."""
