"""The estimator's thread. It alone touches the localizer or the mapper."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from estimator.estimate import Estimate
from estimator.readings import Reading, Scan
from maps.errors import InputError
from maps.grid import OccupancyGrid
from robot.inbox import Inbox, Job
from robot.map_kinds import Locator, MapMaker
from robot.messages import particles_message, pose_message, scan_message
from robot.pipeline import Preparer
from robot.protocol import Message
from robot.server import Server
from robot.settings import Settings
from robot.sites import NO_MAP, STILL_MAPPING, Mode, Site
from robot.terminal import warn
from robot.tile_board import TileBoard
from robot.trail import Trail

IDLE_S = 0.25
"""When no reading has brought a pose for this long, one is sent all the same."""
HEALTH_S = 1.0
TILES_S = 0.5


class Tracker:
    def __init__(
        self, site: Site, settings: Settings, inbox: Inbox, server: Server, now: Callable[[], float | None]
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
        self._prepare = Preparer(settings)
        self._inbox = inbox
        self._server = server
        self._now = now
        self._trail = Trail()
        self._seq = 0
        self._earlier_jumps = 0
        self._started = self._published_at = time.monotonic()
        self._health_due = self._tiles_due = 0.0
        self._told_of_drift = False
        self.move_to(site)

    @property
    def localizer(self) -> Locator:
        """For the commands that steer it, which are refused when there is none."""
        if self.site.mode is Mode.LOCALIZING:
            return cast(Locator, self.site.estimator)
        raise InputError(STILL_MAPPING if self.site.mode is Mode.MAPPING else NO_MAP)

    def move_to(self, site: Site, mapper: MapMaker | None = None) -> None:
        """A new estimator counts its jumps from zero, but to clients a new map is one more jump."""
        self.site = site
        self._earlier_jumps = self.latest.jumps + 1 if self.latest else 0
        self._growing = (mapper, TileBoard(mapper.resolution, mapper.origin)) if mapper else None
        self._server.publish_map(site.message, self._growing[1] if self._growing else None)
        for observe in self.map_observers:
            observe(site.grid)
        self._health_due = 0.0

    def run(self) -> None:
        """Returns once the inbox is closed and empty."""
        while (items := self._inbox.take(IDLE_S)) is not None:
            for item in items:
                if isinstance(item, Reading):
                    self._add(self._prepare(item))
                else:
                    self._do(item)
            if time.monotonic() - self._published_at >= IDLE_S and (now := self._now()) is not None:
                self._publish(self.site.estimator.estimate_at(now))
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
        elif estimate := self.site.estimator.add_odometry(reading):
            self._publish(estimate)

    def _add_scan(self, scan: Scan) -> None:
        estimate = self.site.estimator.add_scan(scan)
        self._publish(estimate)
        if self._server.wants("scan"):
            judge = self.localizer if self.site.mode is Mode.LOCALIZING else None
            self._server.publish(scan_message(self._trail.deskewed(scan), estimate, judge))
        if self._server.wants("particles"):
            self._server.publish(particles_message(estimate.t, self.site.estimator.particles))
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
            self._publish(self.site.estimator.estimate_at(self.latest.t))
        job.outcome.set_result(result)

    def _publish(self, estimate: Estimate) -> None:
        if self._earlier_jumps:
            estimate = replace(estimate, jumps=estimate.jumps + self._earlier_jumps)
        self.latest, self._published_at = estimate, time.monotonic()
        self._trail.add(estimate)
        self._seq += 1
        self._server.publish(pose_message(estimate, self._seq, self.site.mode.value))

    def _publish_tiles(self) -> None:
        if self._growing and self._server.wants("map"):
            mapper, board = self._growing
            board.update(mapper.changed_tiles())
            self._server.publish_tiles()

    def _drift(self) -> Message | None:
        if self.site.mode is not Mode.LOCALIZING:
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
            "mode": self.site.mode.value,
            "map": self.site.message["name"],
            "clients": self._server.clients,
            "received": dict(self._inbox.received),
            "dropped": {**self._inbox.dropped, "messages": self._server.dropped},
            "estimator": {name: int(count) for name, count in self.site.estimator.counters.items()},
            "drift": self._drift(),
            **{name: report() for name, report in self.reports.items()},
        }
