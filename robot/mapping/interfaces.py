"""What the application needs from a kind of map, whether grid or landmarks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from estimator.estimate import Estimate
from estimator.frontend.drift import Drift
from estimator.frontend.timing import Timing
from estimator.geometry import Floats, Pose
from estimator.mcl.changes import Changes
from estimator.readings import Odometry, Scan
from maps.grid import OccupancyGrid
from maps.saving import NewMap
from robot.storage.map_folder import MapFiles
from robot.util.log import warn

if TYPE_CHECKING:
    from estimator.slam.fastslam import ParallelMap


class Estimator(Protocol):
    @property
    def particles(self) -> Floats: ...

    @property
    def counters(self) -> dict[str, int]: ...

    @property
    def drift(self) -> Drift: ...

    @property
    def step_by_scans(self) -> Pose | None: ...

    @property
    def timing(self) -> Timing: ...

    @property
    def mounting_mistake(self) -> str: ...

    def assume_timing(self, timing: Timing) -> None: ...

    def add_odometry(self, odometry: Odometry) -> Estimate | None: ...

    def take_odometry(self, odometry: Odometry) -> None: ...

    def add_scan(self, scan: Scan) -> Estimate: ...

    def estimate_at(self, t: float) -> Estimate: ...


class LocalizerLike(Estimator, Protocol):
    """An estimator that localizes in a saved map."""

    @property
    def changes(self) -> Changes: ...

    @property
    def places(self) -> list[tuple[Pose, float]]: ...

    @property
    def overruled(self) -> bool: ...

    def set_pose(self, pose: Pose) -> None: ...

    def search(self) -> None: ...

    def verdicts(self, scan: Scan, pose: Pose) -> NDArray[np.uint8]: ...


class MapperLike(Estimator, Protocol):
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
    verdict: dict[str, Any] | None
    """On the saved map, if its kind has one."""

    def run(self, snapshot: Any) -> Pose:
        """Waits for the map to be on disk. Returns the transform from the mapper's frame to the map's."""

    def cancel(self) -> None: ...


class SavedMap(Protocol):
    @property
    def path(self) -> Path: ...

    @property
    def grid(self) -> OccupancyGrid:
        """The map, or else a picture of it."""

    @property
    def summary(self) -> str: ...

    @property
    def warnings(self) -> Sequence[str]:
        """Its likely mistakes."""

    def localizer(self, seed: int, initial: Pose | None) -> LocalizerLike: ...

    def write_to(self, files: NewMap) -> None: ...


class StartMapper(Protocol):
    def __call__(
        self, seed: int, map_fn: ParallelMap, base: SavedMap | None, start: Pose | None
    ) -> MapperLike:
        """With a `base`, and the robot's `start` in it, that map is extended."""


@dataclass(frozen=True)
class MapKind:
    files: MapFiles
    read: Callable[[Path], SavedMap]
    maker: Callable[[], StartMapper]
    """Imports what mapping needs."""
    saving: Callable[[Path, bool, bool], Saving]
    """Takes the path, whether to overwrite, and whether to straighten."""
    needs_map: bool = True
    """If not, a run that is given no map makes one."""

    def load(self, path: Path) -> SavedMap:
        """Reads a map, and logs its warnings."""
        saved = self.read(path)
        for warning in saved.warnings:
            warn(warning)
        return saved
