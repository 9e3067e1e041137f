"""Turns the estimator's results into the topics that clients receive."""

import math
import time
from dataclasses import replace

from drivers.device import Clock
from estimator.estimate import Estimate
from estimator.frontend.sweep_direction import reverse_sweep
from estimator.readings import Odometry, Scan
from piloc.framing import Message
from robot.server.server import Server
from robot.server.tile_cache import TileCache
from robot.service.messages import particles_message, pose_message, scan_message
from robot.service.odom_frame import OdomFrame
from robot.service.scan_deskew import PoseHistory
from robot.service.session import Session

_STEP_S = 0.01  # how far a late scan's pose is put after the last one sent, so that no two share a time


class Publisher:
    """For whichever thread is running the estimator."""

    def __init__(self, server: Server, clock: Clock | None = None) -> None:
        """`clock` is the one that stamps live readings. A log's stamps are published as they are."""
        self._clock, self._odom, self._sent = clock, OdomFrame(), -math.inf
        self.latest: Estimate | None = None
        self.message: Message | None = None
        self.published_at = time.monotonic()
        self._server, self._history = server, PoseHistory()
        self._seq = self._earlier_jumps = 0

    def switch_to(self, session: Session) -> None:
        """A new estimator counts its jumps from zero, but to clients a new map is one more jump."""
        self._session, run = session, session.run
        self._earlier_jumps = self.latest.jumps + 1 if self.latest else 0
        self._tiles = TileCache(run.mapper.resolution, run.mapper.origin) if run else None
        self._server.publish(session.message, self._tiles)

    def odometry(self, odometry: Odometry) -> None:
        self._odom.add_wheels(odometry.t, odometry.pose, self._session.estimator.drift)

    def pose(self, estimate: Estimate, late: float = 0.0) -> None:
        """`late` is how much later its stamp is than the moment that it describes."""
        if self._earlier_jumps:
            estimate = replace(estimate, jumps=estimate.jumps + self._earlier_jumps)
        self.latest, self.published_at = estimate, time.monotonic()
        if self._server.wants("scan"):
            self._history.add(estimate)
        self._seq += 1
        then = estimate.t - late
        t, odom = estimate.t, self._odom.at(then)
        if self._clock:
            # A scan is older than the odometry that came while it was on its way, so its pose is moved on.
            t = then if then > self._sent else max(min(self._clock(), self._sent + _STEP_S), self._sent)
            self._sent = t
            if late or t != then:
                earlier, odom = odom, self._odom.at(t)
                pose = estimate.pose and estimate.pose.compose(earlier.step_to(odom))
                estimate = replace(estimate, t=t, pose=pose)
        session = self._session
        message = pose_message(estimate, odom, self._odom.speeds(t))
        message.update(seq=self._seq, run=self._server.run, mode=session.mode, map=session.message["name"])
        self.message = message
        self._server.publish(message)

    def scan(self, scan: Scan, estimate: Estimate) -> None:
        session = self._session
        if scan.odometry:
            self.odometry(Odometry(scan.t, scan.odometry))
        elif step := session.estimator.step_by_scans:
            self._odom.add_step(scan.t, step)
        self.pose(estimate, 0.0 if session.estimator.step_by_scans else session.estimator.timing.delay)
        if self._server.wants("scan"):
            localizer = session.localizer if session.saved else None
            scan = reverse_sweep(scan) if session.estimator.timing.reverse_sweep else scan
            self._server.publish(scan_message(self._history.deskewed(scan), estimate, localizer))
        if self._server.wants("particles"):
            places = session.localizer.places if session.saved else []
            self._server.publish(particles_message(estimate.t, session.estimator.particles, places))

    def tiles(self) -> None:
        if self._tiles and self._session.run and self._server.wants("map"):
            self._tiles.update(self._session.run.mapper.changed_tiles())
            self._server.wake()
