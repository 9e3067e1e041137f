"""The steps from a reading to an estimate that live runs and replays share."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from estimator.calibration.correction import Correction, OdometrySettings
from estimator.frontend.odometry_history import OdometryHistory
from estimator.frontend.timing import Timing
from estimator.readings import Odometry, Reading, Scan
from robot.settings.sections import Settings


def mounted(scan: Scan, settings: Settings) -> Scan:
    """The scan, with the lidar's pose from the settings."""
    mount = settings.lidar.mount(scan.mount)
    return scan if mount is scan.mount else replace(scan, mount=mount)


def prepared(scan: Scan, settings: Settings) -> Scan:
    """The scan as the estimator should have it: mounted, and invalid where the lidar sees the robot."""
    scan = mounted(scan, settings)
    if not settings.lidar.mask or scan.angles.shape != scan.ranges.shape:
        return scan
    ranges = scan.ranges.copy()
    with np.errstate(invalid="ignore"):
        for first, last in settings.lidar.mask:
            ranges[(scan.angles - first) % math.tau <= (last - first) % math.tau] = np.nan
    return replace(scan, ranges=ranges)


class Preprocessor:
    """Applies every setting that acts on readings. It must be given all of one run's, in order."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._delay = settings, settings.lidar.delay or 0.0
        self._correct = Correction(settings.odometry) if settings.odometry != OdometrySettings() else None
        self._paired = OdometryHistory()

    def __call__(self, reading: Reading) -> Reading:
        if not isinstance(reading, Scan):
            return Odometry(reading.t, self._correct(reading.pose)) if self._correct else reading
        scan = prepared(reading, self._settings)
        if self._correct and scan.odometry:
            scan = replace(scan, odometry=self._correct(scan.odometry))
        return self._earlier(scan) if self._delay else scan

    def _earlier(self, scan: Scan) -> Scan:
        """A pose that came with the scan is moved along with its stamp, by the poses of the scans before."""
        t, pose, paired = scan.t - self._delay, scan.odometry, self._paired
        if pose and paired.add(scan.t, pose):
            pose = pose.compose(paired.newest.step_to(paired.at(t)))
        return replace(scan, t=t, odometry=pose)


def preprocess(readings: Iterable[Reading], settings: Settings) -> Iterator[Reading]:
    return map(Preprocessor(settings), readings)


def timing_note(timing: Timing) -> str:
    """What was learnt, for people. Empty if the readings needed no correction."""
    order = [
        "its beams are listed last to first (for a bag, bag.reverse_sweep = true)"
    ] * timing.reverse_sweep
    late = f"{abs(timing.delay):.2f} s {'later' if timing.delay > 0 else 'earlier'}"
    delay = [f"its stamps are {late} than the wheels' (lidar.delay = {timing.delay:g})"] * bool(timing.delay)
    return f"Corrected the lidar's timing: {', and '.join(order + delay)}." if order or delay else ""
