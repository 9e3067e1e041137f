"""What the estimator works on: a map to localize in, one being made, or none."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from estimator.estimate import Estimate, Status
from estimator.frontend.drift import Drift
from estimator.frontend.timing import Timing
from estimator.geometry import Floats, Pose
from estimator.readings import Odometry, Scan
from maps.grid import OccupancyGrid
from piloc.errors import InputError
from piloc.framing import Message
from robot.mapping.interfaces import Estimator, LocalizerLike, MapperLike, SavedMap, Saving
from robot.mapping.run_recording import RunRecording
from robot.service.messages import blank_map_message, map_message

NO_MAP = "there is no map yet; start one with `piloc mapping start`"
STILL_MAPPING = "the service is mapping; save or discard that map first"


class _IdleEstimator:
    def __init__(self, reason: str = NO_MAP) -> None:
        self._reason = reason
        self.particles: Floats = np.empty((0, 3))
        self.counters: dict[str, int] = {}
        self.timing, self.mounting_mistake = Timing(), ""
        self.drift, self.step_by_scans = Drift(), None

    def assume_timing(self, timing: Timing) -> None:
        self.timing = timing

    def add_odometry(self, odometry: Odometry) -> Estimate:
        return self.estimate_at(odometry.t)

    def take_odometry(self, odometry: Odometry) -> None:
        pass

    def add_scan(self, scan: Scan) -> Estimate:
        return self.estimate_at(scan.t)

    def estimate_at(self, t: float) -> Estimate:
        return Estimate(t, None, None, Status.SEARCHING, self._reason)


@dataclass
class MappingRun:
    mapper: MapperLike
    recording: RunRecording
    pool: ThreadPoolExecutor
    extends: SavedMap | None
    previous: SavedMap | None
    to_previous_map: Pose | None
    """From the mapper's frame into the previous map's, if that is known."""
    saving: Saving | None = None

    def health(self) -> Message:
        saving = self.saving
        return {
            "extends": self.extends and self.extends.path.stem,
            "full": bool(self.mapper.full),
            "saving": saving and {"name": saving.path.stem, "progress": saving.progress},
            "recording": self.recording.recorder.health(),
        }


@dataclass(frozen=True)
class Session:
    """An estimator with all its slow preparation done, so that switching to it is instant."""

    estimator: Estimator = field(default_factory=_IdleEstimator)
    message: Message = field(default_factory=blank_map_message)
    saved: SavedMap | None = None
    run: MappingRun | None = None
    error: str = ""
    """Why the service is idle, if its map would not load."""
    verdict: Message | None = None
    """On the map, if it has just been made."""

    @classmethod
    def failed(cls, error: str) -> Session:
        return cls(_IdleEstimator(f"the map could not be loaded: {error}"), error=error)

    @classmethod
    def of(cls, saved: SavedMap, seed: int, initial: Pose | None) -> Session:
        return cls(saved.localizer(seed, initial), map_message(saved.path.stem, saved.grid), saved)

    @property
    def mode(self) -> str:
        return "mapping" if self.run else "localizing" if self.saved else "idle"

    @property
    def grid(self) -> OccupancyGrid | None:
        """The saved map whose frame the poses are in, or a picture of it."""
        saved = self.run.extends if self.run else self.saved
        return saved.grid if saved else None

    @property
    def localizer(self) -> LocalizerLike:
        """For the commands that steer it, which are refused when there is none."""
        if not self.saved:
            raise InputError(STILL_MAPPING if self.run else NO_MAP)
        return cast(LocalizerLike, self.estimator)
