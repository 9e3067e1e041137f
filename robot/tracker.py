"""The estimator's thread. It alone touches the localizer."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from estimator.estimate import Estimate
from estimator.geometry import Pose
from estimator.localizer import Localizer
from estimator.readings import Odometry, Scan
from maps.errors import InputError
from maps.grid import OccupancyGrid
from robot.inbox import Inbox, Job
from robot.messages import map_message, particles_message, pose_message, scan_message
from robot.pipeline import prepared, start_localizer
from robot.protocol import Message
from robot.server import Server
from robot.settings import Settings

IDLE_S = 0.25
"""When no reading has brought a pose for this long, one is sent all the same."""
HEALTH_S = 1.0


@dataclass(frozen=True)
class Site:
    """A map with all its slow preparation done, so that taking it up is instant."""

    localizer: Localizer
    message: Message
    grid: OccupancyGrid

    @classmethod
    def prepare(
        cls, grid: OccupancyGrid, path: Path, settings: Settings, seed: int, initial: Pose | None
    ) -> Site:
        name = path.stem.encode(errors="replace").decode()
        return cls(start_localizer(grid, path, settings, seed, initial), map_message(name, grid), grid)


class Tracker:
    def __init__(
        self, site: Site, settings: Settings, inbox: Inbox, server: Server, now: Callable[[], float | None]
    ) -> None:
        self.latest: Estimate | None = None
        self.observers: list[Callable[[Estimate], None]] = []
        """Called with each scan's estimate on this thread, so they must be quick."""
        self.map_observers: list[Callable[[OccupancyGrid], None]] = []
        """Called on this thread with each new map, before any estimate in it."""
        self.reports: dict[str, Callable[[], Any]] = {}
        """More keys for the health message."""
        self.turns = 0
        """Rises several times a second, readings or none, unless this thread is stuck."""
        self._settings = settings
        self._inbox = inbox
        self._server = server
        self._now = now
        self._seq = 0
        self._earlier_jumps = 0
        self._started = self._published_at = time.monotonic()
        self.move_to(site)

    def move_to(self, site: Site) -> None:
        """A new localizer counts its jumps from zero, but to clients a new map is one more jump."""
        self.localizer, self.grid = site.localizer, site.grid
        self._map_name = site.message["name"]
        self._earlier_jumps = self.latest.jumps + 1 if self.latest else 0
        self._server.publish(site.message)
        for observe in self.map_observers:
            observe(site.grid)

    def run(self) -> None:
        """Returns once the inbox is closed and empty."""
        health_due = 0.0
        while (items := self._inbox.take(IDLE_S)) is not None:
            for item in items:
                if isinstance(item, Scan):
                    self._add_scan(prepared(item, self._settings))
                elif isinstance(item, Odometry):
                    if estimate := self.localizer.add_odometry(item):
                        self._publish(estimate)
                else:
                    self._do(item)
            if time.monotonic() - self._published_at >= IDLE_S and (now := self._now()) is not None:
                self._publish(self.localizer.estimate_at(now))
            if time.monotonic() >= health_due:
                health_due = time.monotonic() + HEALTH_S
                self._server.publish(self._health())
            self.turns += 1
        self._server.publish(self._health())

    def _add_scan(self, scan: Scan) -> None:
        estimate = self.localizer.add_scan(scan)
        self._publish(estimate)
        if self._server.wants("scan"):
            self._server.publish(scan_message(scan, estimate))
        if self._server.wants("particles"):
            self._server.publish(particles_message(estimate.t, self.localizer.particles))
        for observe in self.observers:
            observe(estimate)

    def _do(self, job: Job) -> None:
        # Any other error leaves the localizer in a state that nobody knows, and so ends the service.
        try:
            job.work()
        except InputError as error:
            job.outcome.set_exception(error)
            return
        if self.latest:
            self._publish(self.localizer.estimate_at(self.latest.t))
        job.outcome.set_result(None)

    def _publish(self, estimate: Estimate) -> None:
        if self._earlier_jumps:
            estimate = replace(estimate, jumps=estimate.jumps + self._earlier_jumps)
        self.latest, self._published_at = estimate, time.monotonic()
        self._seq += 1
        self._server.publish(pose_message(estimate, self._seq))

    def _health(self) -> Message:
        return {
            "type": "health",
            "uptime": time.monotonic() - self._started,
            "map": self._map_name,
            "clients": self._server.clients,
            "received": dict(self._inbox.received),
            "dropped": {**self._inbox.dropped, "messages": self._server.dropped},
            "localizer": {name: int(count) for name, count in self.localizer.counters.items()},
            **{name: report() for name, report in self.reports.items()},
        }
