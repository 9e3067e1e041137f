"""The kinds of map: grids, here, and landmarks. All else in the application is written for either."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from estimator.estimate import Estimate
from estimator.frontend.drift import Drift
from estimator.geometry import Floats, Pose
from estimator.readings import Odometry, Scan
from maps.errors import InputError
from maps.files import load_map, save_map
from maps.grid import OccupancyGrid
from robot.finishing import Finishing
from robot.map_folder import GRID_FILES, MapFiles
from robot.pipeline import start_localizer
from robot.settings import Settings

if TYPE_CHECKING:
    from estimator.slam.fastslam import Spread


class Estimator(Protocol):
    @property
    def particles(self) -> Floats: ...

    @property
    def counters(self) -> dict[str, int]: ...

    def add_odometry(self, odometry: Odometry) -> Estimate | None: ...

    def add_scan(self, scan: Scan) -> Estimate: ...

    def estimate_at(self, t: float) -> Estimate: ...


class Locator(Estimator, Protocol):
    """An estimator at work in a saved map."""

    @property
    def drift(self) -> Drift: ...

    def set_pose(self, pose: Pose) -> None: ...

    def search(self) -> None: ...

    def verdicts(self, scan: Scan, pose: Pose) -> NDArray[np.uint8]: ...


class MapMaker(Estimator, Protocol):
    """An estimator that makes its map, and shows it as tiles."""

    resolution: float
    origin: Pose

    @property
    def full(self) -> bool: ...

    def changed_tiles(self) -> Iterable[tuple[int, int, NDArray[np.int8]]]: ...

    def snapshot(self) -> Any:
        """The map so far, for the `Saving` of its own kind."""


class Saving(Protocol):
    path: Path
    progress: float

    def run(self, snapshot: Any) -> Pose:
        """Waits for the map to be on disk. Returns the shift from the maker's frame into it."""

    def cancel(self) -> None: ...


class SavedMap(Protocol):
    @property
    def path(self) -> Path: ...

    @property
    def grid(self) -> OccupancyGrid:
        """The map, or else a picture of it."""

    @property
    def summary(self) -> str: ...

    def localizer(self, seed: int, initial: Pose | None) -> Locator: ...

    def copy_to(self, folder: Path, name: str) -> None: ...


class StartMaker(Protocol):
    def __call__(self, seed: int, spread: Spread, base: SavedMap | None, start: Pose | None) -> MapMaker:
        """With a `base`, and the robot's `start` in it, that map is extended."""


@dataclass(frozen=True)
class MapKind:
    files: MapFiles
    load: Callable[[Path], SavedMap]
    maker: Callable[[], StartMaker]
    """Imports what mapping needs."""
    saving: Callable[[Path, bool], Saving]
    """Given where, and whether to overwrite."""
    needs_map: bool = True
    """If not, a run that is given no map makes one."""


def map_kind(settings: Settings) -> MapKind:
    if settings.landmarks.method == "grid":
        return MapKind(GRID_FILES, partial(GridMap.load, settings), partial(_grid_maker, settings), Finishing)
    from robot.post_maps import post_kind

    return post_kind(settings)


@dataclass(frozen=True)
class GridMap:
    grid: OccupancyGrid
    path: Path
    settings: Settings

    @classmethod
    def load(cls, settings: Settings, path: Path) -> GridMap:
        if path.suffix.lower() == ".csv":
            raise InputError(f'{path}: a map of landmarks needs a method; set landmarks.method, as to "ekf"')
        return cls(load_map(path), path, settings)

    @property
    def summary(self) -> str:
        width, height, cell = self.grid.width, self.grid.height, self.grid.resolution
        return f"{width * cell:.1f} by {height * cell:.1f} m, in cells of {cell:g} m"

    def localizer(self, seed: int, initial: Pose | None) -> Locator:
        return start_localizer(self.grid, self.path, self.settings, seed, initial)

    def copy_to(self, folder: Path, name: str) -> None:
        save_map(self.grid, folder / f"{name}.yaml")


def _grid_maker(settings: Settings) -> StartMaker:
    from estimator.slam.mapper import Mapper

    def begin(seed: int, spread: Spread, base: SavedMap | None, start: Pose | None) -> MapMaker:
        rng, grid = np.random.default_rng(seed), base.grid if base else None
        return Mapper(settings, rng, base=grid, start=start, spread=spread)

    return begin
