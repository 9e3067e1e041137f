"""What the loop can be at work on: a map to localize in, one being made, or none."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np

from estimator.estimate import Estimate, Status
from estimator.geometry import Floats, Pose
from estimator.readings import Odometry, Scan
from maps.grid import OccupancyGrid
from piloc.framing import Message
from robot.mapping.grid_maps import SavedGrid
from robot.mapping.interfaces import Estimator, SavedMap
from robot.service.messages import blank_map_message, map_message
from robot.settings.sections import Settings

NO_MAP = "there is no map yet; start one with `piloc mapping start`"
STILL_MAPPING = "the service is mapping; save or discard that map first"


class Mode(StrEnum):
    IDLE = "idle"
    LOCALIZING = "localizing"
    MAPPING = "mapping"


class _Idler:
    def __init__(self) -> None:
        self.particles: Floats = np.empty((0, 3))
        self.counters: dict[str, int] = {}

    def add_odometry(self, odometry: Odometry) -> None:
        return None

    def add_scan(self, scan: Scan) -> Estimate:
        return self.estimate_at(scan.t)

    def estimate_at(self, t: float) -> Estimate:
        return Estimate(t, None, None, Status.SEARCHING, NO_MAP)


@dataclass(frozen=True)
class Session:
    """An estimator with all its slow preparation done, so that taking it up is instant."""

    estimator: Estimator
    message: Message
    grid: OccupancyGrid | None = None
    """The saved map whose frame the poses are in, or a picture of it."""
    saved: SavedMap | None = None
    mode: Mode = Mode.LOCALIZING

    @classmethod
    def of(cls, saved: SavedMap, seed: int, initial: Pose | None) -> Session:
        name = saved.path.stem
        return cls(saved.localizer(seed, initial), map_message(name, saved.grid), saved.grid, saved)

    @classmethod
    def prepare(
        cls, grid: OccupancyGrid, path: Path, settings: Settings, seed: int, initial: Pose | None
    ) -> Session:
        return cls.of(SavedGrid(grid, path, settings), seed, initial)

    @classmethod
    def idle(cls) -> Session:
        return cls(_Idler(), blank_map_message(), mode=Mode.IDLE)
