"""Turns raw readings into a filter's inputs: clean beams, and the motion since the previous scan."""

from __future__ import annotations

import math
from functools import partial

from estimator.beams import DIRECTIONS, Beams, SweepPath
from estimator.frontend.odometry_history import OdometryHistory
from estimator.geometry import Pose
from estimator.readings import Odometry, Scan
from estimator.settings import SensorSettings

MIN_RETURNS = 8
_MIN_SHARE = 0.05  # of a sweep's readings
_FARTHEST_MOUNT = 1000.0  # metres
_LIDAR_SILENT = 0.7  # seconds without a scan, or three of a slower lidar's usual gaps
_CLOCK_RESET = 60.0  # seconds; odometry stamped this far after a scan is from before the clock was set
_WHEELS_SILENT = 1.0  # seconds without odometry, after which scan matching takes its place


class Intake:
    def __init__(self, sensor: SensorSettings) -> None:
        self._limits = sensor.min_range, sensor.max_range
        self.history = OdometryHistory()
        self._odometry_at = self._lidar_at = -math.inf
        self._mark: Pose | None = None  # the odometry up to which motion has been handed out
        self._mark_was_guessed = False
        self._delay = 0.0
        self.time = -math.inf
        """The moment up to which motion has been handed out, on the wheels' clock."""
        self.last_scan, self._usual_gap = -math.inf, 0.0
        self.interval = 0.0
        """Seconds between the last two scans, or the usual number if that is larger."""
        self.has_wheels = False
        """Whether odometry was coming in at the last scan."""
        self._paired = self._separate = False
        self.counters = {"scans": 0, "odometry": 0, "dropped_scans": 0, "dropped_odometry": 0}

    def add_odometry(self, odometry: Odometry) -> Pose | None:
        """The motion that this reading adds, or None if it is unusable or older than the last scan."""
        self._separate = True
        if not self._record(odometry.t, odometry.pose) or odometry.t <= self.time:
            return None
        return self._advance(odometry.t, self.history.newest)

    def add_scan(self, scan: Scan) -> tuple[Beams | None, Pose]:
        """The beams, or None if the scan is useless, and the motion not yet handed out."""
        history = self.history
        self.counters["scans"] += 1
        if math.isfinite(scan.t):
            gap = max(scan.t - self.last_scan, 0.0) if math.isfinite(self.last_scan) else 0.0
            self._usual_gap += 0.05 * (min(gap, 1.0) - self._usual_gap)
            self.interval = max(gap, self._usual_gap)
            self.last_scan = scan.t
            # Real logs stamp some scans long before the odometry that came ahead of them.
            self._lidar_at = max(scan.t, min(self._odometry_at, scan.t + _WHEELS_SILENT))
            self._note_wheels()
        if not well_formed(scan):
            self.counters["dropped_scans"] += 1
            return None, Pose()
        if scan.odometry is not None:
            self._paired = True
            self._record(scan.t, scan.odometry)
        beams = Beams(scan, *self._limits, None if scan.offsets is None else self.path(scan))
        self.counters["dropped_scans"] += not beams.returns
        then = self._by_wheels(scan.t)
        step = self._advance(then, history.at(then)) if self.has_wheels else Pose()
        return beams if beams.returns else None, step

    @property
    def repeats_odometry(self) -> bool:
        """Whether it comes both alone and with the scans. One pose under two stamps shows a false speed."""
        return self._paired and self._separate

    def substitute_motion(self, step: Pose) -> None:
        """Takes the motion up to the last scan from another source, to de-skew the next by."""
        self.history.add_step(self.last_scan, step)
        self.time, self._mark, self._mark_was_guessed = self.last_scan, self.history.newest, False

    def path(self, scan: Scan) -> SweepPath | None:
        """How the base moved during the sweep, if that is known."""
        return partial(self.history.sweep, self._by_wheels(scan.t)) if self.history else None

    def step_back(self, t: float, seconds: float) -> Pose:
        """The base's pose that long before a scan, as de-skewing sees it from the scan's."""
        then = self._by_wheels(t)
        return self.history.step(then, then - seconds)

    def set_delay(self, seconds: float) -> None:
        """How late the lidar's stamps are. For use just after a scan, when no motion is lost by it."""
        if seconds != self._delay:
            self._delay, then = seconds, self.last_scan - seconds
            if self.history:
                self._advance(then, self.history.at(then))

    def silence(self, t: float) -> float:
        """Seconds by time `t` that neither the lidar nor the wheels have accounted for."""
        last = max(self._lidar_at, self._odometry_at)
        if t - last < _LIDAR_SILENT:
            return 0.0
        return max(t - last - self._lidar_timeout, 0.0) if self.history and last > -math.inf else 0.0

    @property
    def _lidar_timeout(self) -> float:
        return max(_LIDAR_SILENT, 3 * self._usual_gap)

    def trouble(self, t: float, *, blind: bool) -> str:
        """Why the lidar is of no help at time `t`, if it is not."""
        if t - self._lidar_at > self._lidar_timeout:
            return "the lidar is silent"
        return "the lidar sees too little" if blind else ""

    def _by_wheels(self, t: float) -> float:
        """A time of the lidar's, on the history's clock. With no wheels, that is the lidar's own."""
        return t - self._delay if self.has_wheels else t

    def _record(self, t: float, pose: Pose) -> bool:
        accepted = self.history.add(t, pose)
        self.counters["odometry"] += 1
        self.counters["dropped_odometry"] += not accepted
        if accepted:
            self._odometry_at = t
            self._note_wheels()
        return accepted

    def _note_wheels(self) -> None:
        self.has_wheels = -_CLOCK_RESET < self.last_scan - self._odometry_at <= _WHEELS_SILENT

    def _advance(self, t: float, odometry: Pose) -> Pose:
        history, mark = self.history, self._mark or odometry
        if self._mark_was_guessed and history.covers(self.time):
            mark = history.at(self.time)  # the map has since corrected the guess, so its error must not count
        self.time, self._mark, self._mark_was_guessed = t, odometry, t > history.newest_time
        return mark.step_to(odometry)


def is_blind(beams: Beams, scan: Scan) -> bool:
    """Whether there are too few returns, or nearly all are from a hand or a cloth."""
    return beams.distant < max(MIN_RETURNS, _MIN_SHARE * min(len(scan.ranges), DIRECTIONS))


def well_formed(scan: Scan) -> bool:
    shape, (x, y, yaw, _) = scan.ranges.shape, scan.mount
    matched = (
        len(shape) == 1
        and scan.angles.shape == shape
        and (scan.offsets is None or scan.offsets.shape == shape)
    )
    return matched and math.isfinite(scan.t + yaw) and abs(x) + abs(y) < _FARTHEST_MOUNT
