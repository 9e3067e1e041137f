"""The estimator's thread. It alone touches the localizer or the mapper."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from estimator.estimate import Estimate
from estimator.readings import Reading, Scan
from maps.grid import OccupancyGrid
from piloc.errors import InputError
from piloc.framing import Message
from robot.mapping.interfaces import LocalizerLike, MapperLike
from robot.server.server import Server
from robot.server.tile_cache import TileCache
from robot.service.input_queue import InputQueue, Job
from robot.service.messages import particles_message, pose_message, scan_message
from robot.service.preprocess import Preprocessor
from robot.service.scan_deskew import PoseHistory
from robot.service.session import NO_MAP, STILL_MAPPING, Mode, Session
from robot.settings.sections import Settings
from robot.util.terminal import warn

IDLE_S = 0.25
"""When no reading has brought a pose for this long, one is sent all the same."""
HEALTH_S = 1.0
TILES_S = 0.5


class EstimatorLoop:
    def __init__(
        self,
        session: Session,
        settings: Settings,
        inputs: InputQueue,
        server: Server,
        now: Callable[[], float | None],
    ) -> None:
        self.latest: Estimate | None = None
        self.observers: list[Callable[[Estimate], None]] = []
        """Called with each scan's estimate on this thread, so they must be quick."""
        self.map_observers: list[Callable[[OccupancyGrid | None], None]] = []
        """Called on this thread with each new map, before any estimate in it. None is no saved map."""
        self.reports: dict[str, Callable[[], Any]] = {}
        """More keys for the health message."""
        self.turns = 0
        """Rises several times a second, readings or none, unless this thread is stuck."""
        self._prepare = Preprocessor(settings)
        self._inputs = inputs
        self._server = server
        self._now = now
        self._trail = PoseHistory()
        self._seq = 0
        self._earlier_jumps = 0
        self._started = self._published_at = time.monotonic()
        self._health_due = self._tiles_due = 0.0
        self._told_of_drift = False
        self.switch_to(session)

    @property
    def localizer(self) -> LocalizerLike:
        """For the commands that steer it, which are refused when there is none."""
        if self.session.mode is Mode.LOCALIZING:
            return cast(LocalizerLike, self.session.estimator)
        raise InputError(STILL_MAPPING if self.session.mode is Mode.MAPPING else NO_MAP)

    def switch_to(self, session: Session, mapper: MapperLike | None = None) -> None:
        """A new estimator counts its jumps from zero, but to clients a new map is one more jump."""
        self.session = session
        self._earlier_jumps = self.latest.jumps + 1 if self.latest else 0
        self._growing = (mapper, TileCache(mapper.resolution, mapper.origin)) if mapper else None
        self._server.publish_map(session.message, self._growing[1] if self._growing else None)
        for observe in self.map_observers:
            observe(session.grid)
        self._health_due = 0.0

    def run(self) -> None:
        """Returns once the inputs is closed and empty."""
        while (items := self._inputs.take(IDLE_S)) is not None:
            for item in items:
                if isinstance(item, Reading):
                    self._add(self._prepare(item))
                else:
                    self._do(item)
            if time.monotonic() - self._published_at >= IDLE_S and (now := self._now()) is not None:
                self._publish(self.session.estimator.estimate_at(now))
            if time.monotonic() >= self._tiles_due:
                self._tiles_due = time.monotonic() + TILES_S
                self._publish_tiles()
            if time.monotonic() >= self._health_due:
                self._health_due = time.monotonic() + HEALTH_S
                self._server.publish(self._health())
            self.turns += 1
        self._publish_tiles()
        self._server.publish(self._health())

    def _add(self, reading: Reading) -> None:
        if isinstance(reading, Scan):
            self._add_scan(reading)
        elif estimate := self.session.estimator.add_odometry(reading):
            self._publish(estimate)

    def _add_scan(self, scan: Scan) -> None:
        estimate = self.session.estimator.add_scan(scan)
        self._publish(estimate)
        if self._server.wants("scan"):
            judge = self.localizer if self.session.mode is Mode.LOCALIZING else None
            self._server.publish(scan_message(self._trail.deskewed(scan), estimate, judge))
        if self._server.wants("particles"):
            self._server.publish(particles_message(estimate.t, self.session.estimator.particles))
        for observe in self.observers:
            observe(estimate)

    def _do(self, job: Job) -> None:
        # Any other error leaves the localizer in a state that nobody knows, and so ends the service.
        try:
            result = job.work()
        except InputError as error:
            job.outcome.set_exception(error)
            return
        if self.latest:
            self._publish(self.session.estimator.estimate_at(self.latest.t))
        job.outcome.set_result(result)

    def _publish(self, estimate: Estimate) -> None:
        if self._earlier_jumps:
            estimate = replace(estimate, jumps=estimate.jumps + self._earlier_jumps)
        self.latest, self._published_at = estimate, time.monotonic()
        self._trail.add(estimate)
        self._seq += 1
        self._server.publish(pose_message(estimate, self._seq, self.session.mode.value))

    def _publish_tiles(self) -> None:
        if self._growing and self._server.wants("map"):
            mapper, board = self._growing
            board.update(mapper.changed_tiles())
            self._server.publish_tiles()

    def _drift(self) -> Message | None:
        if self.session.mode is not Mode.LOCALIZING:
            return None
        drift = self.localizer.drift
        if drift.calibration_due and not self._told_of_drift:
            self._told_of_drift = True
            warn(
                f"the wheels are due for calibration: the robot goes {drift.scale:.3f} m for each metre that "
                f"they report, turns {drift.turn_scale:.3f} rad for each radian, and veers "
                f"{drift.heading_bias:+.3f} rad a metre; record a drive, and run `piloc calibrate` on it"
            )
        return {**drift._asdict(), "calibration_due": drift.calibration_due}

    def _health(self) -> Message:
        return {
            "type": "health",
            "uptime": time.monotonic() - self._started,
            "mode": self.session.mode.value,
            "map": self.session.message["name"],
            "clients": self._server.clients,
            "received": dict(self._inputs.received),
            "dropped": {**self._inputs.dropped, "messages": self._server.dropped},
            "estimator": {name: int(count) for name, count in self.session.estimator.counters.items()},
            "drift": self._drift(),
            **{name: report() for name, report in self.reports.items()},
        }
