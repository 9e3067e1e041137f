"""Occupancy grids as a kind of map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from estimator.geometry import Pose
from estimator.mcl.localizer import Localizer
from maps.grid import OccupancyGrid
from maps.images import check_size
from maps.saving import NewMap
from piloc.errors import InputError
from robot.mapping.interfaces import LocalizerLike, MapKind, MapperLike, SavedMap, StartMapper
from robot.mapping.save_process import SaveProcess
from robot.settings.sections import Settings
from robot.storage.checked_map import usable_map
from robot.storage.map_cache import MapCache
from robot.storage.map_folder import GRID_FILES
from robot.util.memory import available_bytes

if TYPE_CHECKING:
    from estimator.slam.fastslam import ParallelMap

# At worst: the cells, beside either a decoded colour image, or the distance field and the place index.
_BYTES_PER_CELL, _OTHER_BYTES = 5, 20_000_000


def grid_kind(settings: Settings) -> MapKind:
    return MapKind(GRID_FILES, partial(SavedGrid.load, settings), partial(_grid_maker, settings), SaveProcess)


def start_localizer(
    grid: OccupancyGrid, name: Path | str, settings: Settings, seed: int, initial: Pose | None
) -> Localizer:
    """The localizer knows no files, so the map's name is added to its errors here."""
    try:
        return Localizer(grid, settings, np.random.default_rng(seed), initial, cache=MapCache())
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@dataclass(frozen=True)
class SavedGrid:
    grid: OccupancyGrid
    path: Path
    settings: Settings
    warnings: Sequence[str] = ()

    @classmethod
    def load(cls, settings: Settings, path: Path, image: Path | None = None) -> SavedGrid:
        if path.suffix.lower() == ".csv":
            raise InputError(f'{path}: a map of landmarks needs a method; set landmarks.method, as to "ekf"')
        grid, warnings = usable_map(path, _check_memory, image)
        return cls(grid, path, settings, warnings)

    @property
    def summary(self) -> str:
        width, height, cell = self.grid.width, self.grid.height, self.grid.resolution
        return f"{width * cell:.1f} by {height * cell:.1f} m, in cells of {cell:g} m"

    def localizer(self, seed: int, initial: Pose | None) -> LocalizerLike:
        return start_localizer(self.grid, self.path, self.settings, seed, initial)

    def write_to(self, files: NewMap) -> None:
        files.add_grid(self.grid)


def _grid_maker(settings: Settings) -> StartMapper:
    from estimator.slam.mapper import Mapper

    def begin(seed: int, map_fn: ParallelMap, base: SavedMap | None, start: Pose | None) -> MapperLike:
        rng, grid = np.random.default_rng(seed), base.grid if base else None
        return Mapper(settings, rng, base=grid, start=start, parallel_map=map_fn)

    return begin


def _check_memory(image: Path, width: int, height: int) -> None:
    check_size(image, width, height)
    if (needed := _BYTES_PER_CELL * width * height + _OTHER_BYTES) > (room := available_bytes()):
        raise InputError(
            f"{image}: {width:,} × {height:,} cells need about {needed / 1e6:,.0f} MB, and "
            f"{room / 1e6:,.0f} MB are free; crop the map, or use a coarser resolution"
        )
