"""Turns the estimator's results into the topics that clients receive."""

import time
from dataclasses import replace

from estimator.estimate import Estimate
from estimator.frontend.sweep_direction import reverse_sweep
from estimator.readings import Scan
from robot.server.server import Server
from robot.server.tile_cache import TileCache
from robot.service.messages import particles_message, pose_message, scan_message
from robot.service.scan_deskew import PoseHistory
from robot.service.session import Session


class Publisher:
    """For the estimator's thread."""

    def __init__(self, server: Server) -> None:
        self.latest: Estimate | None = None
        self.published_at = time.monotonic()
        self._server, self._history = server, PoseHistory()
        self._seq = self._earlier_jumps = 0

    def switch_to(self, session: Session) -> None:
        """A new estimator counts its jumps from zero, but to clients a new map is one more jump."""
        self._session, run = session, session.run
        self._earlier_jumps = self.latest.jumps + 1 if self.latest else 0
        self._tiles = TileCache(run.mapper.resolution, run.mapper.origin) if run else None
        self._server.publish(session.message, self._tiles)

    def pose(self, estimate: Estimate) -> None:
        if self._earlier_jumps:
            estimate = replace(estimate, jumps=estimate.jumps + self._earlier_jumps)
        self.latest, self.published_at = estimate, time.monotonic()
        self._history.add(estimate)
        self._seq += 1
        self._server.publish(pose_message(estimate, self._seq, self._session.mode))

    def scan(self, scan: Scan, estimate: Estimate) -> None:
        session = self._session
        self.pose(estimate)
        if self._server.wants("scan"):
            localizer = session.localizer if session.saved else None
            scan = reverse_sweep(scan) if session.estimator.timing.reverse_sweep else scan
            self._server.publish(scan_message(self._history.deskewed(scan), estimate, localizer))
        if self._server.wants("particles"):
            self._server.publish(particles_message(estimate.t, session.estimator.particles))

    def tiles(self) -> None:
        if self._tiles and self._session.run and self._server.wants("map"):
            self._tiles.update(self._session.run.mapper.changed_tiles())
            self._server.wake()
