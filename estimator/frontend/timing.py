"""The lidar's timing, as learnt from the first turns. After those it costs nothing."""

from __future__ import annotations

from typing import NamedTuple

from estimator.beams import duration_of
from estimator.frontend.intake import Intake
from estimator.frontend.scan_odometry import ScanOdometry
from estimator.frontend.sweep_direction import SweepDirection, reverse_sweep
from estimator.frontend.wheel_delay import WheelDelay
from estimator.geometry import Pose
from estimator.readings import Scan
from estimator.settings import LocalizerSettings


class Timing(NamedTuple):
    """Corrections to the readings as they come."""

    reverse_sweep: bool = False
    """The beams were taken in the opposite order to their times."""
    delay: float = 0.0
    """Seconds by which the lidar's stamps are later than the wheels'."""


class TimingLearner:
    def __init__(self, settings: LocalizerSettings, intake: Intake, scan_odometry: ScanOdometry) -> None:
        self._intake, self._scan_odometry = intake, scan_odometry
        self._direction = (
            None if settings.sweep_is_set else SweepDirection(settings.sensor, scan_odometry.match_pair)
        )
        self._delay = None if settings.delay_is_set else WheelDelay(intake.history)
        self.found = Timing()

    @property
    def learning_sweep(self) -> bool:
        return self._direction is not None

    def assume(self, timing: Timing) -> None:
        """Before any reading. A correction that is given here is not learnt again."""
        self.found = timing
        self._direction = None if timing.reverse_sweep else self._direction
        self._delay = None if timing.delay else self._delay
        self._intake.set_delay(timing.delay)

    def corrected(self, scan: Scan) -> Scan:
        return reverse_sweep(scan) if self.found.reverse_sweep else scan

    def add(self, scan: Scan, *, matched: bool) -> None:
        """Takes each scan as it came, once it has been through scan odometry."""
        if self._delay and not (matched and self._intake.has_wheels):
            self._delay.interrupt()
        if not (matched and (self._direction or self._delay)):
            return
        # De-skewing by the wrong timing turns the ends of a sweep, and leaves its middle right.
        half = duration_of(scan) / 2
        pose = self._scan_odometry.latest.pose.compose(self._intake.step_back(scan.t, half))
        middle = pose.compose(Pose(theta=self._scan_odometry.twist / 2))
        if (direction := self._direction) and half:
            direction.add(scan, middle)
            self.found = self.found._replace(reverse_sweep=direction.reversed)
            self._direction = None if direction.settled else direction
        if (delay := self._delay) and self._intake.has_wheels:
            delay.add(scan.t - half, middle.theta)
            # A negative delay has every scan's odometry extrapolated, which needs a true speed.
            seconds = max(delay.seconds, 0.0) if self._intake.repeats_odometry else delay.seconds
            self.found = self.found._replace(delay=seconds)
            self._intake.set_delay(seconds)
            self._delay = None if delay.settled else delay
