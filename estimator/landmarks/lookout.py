"""What localizing and mapping among posts share: scans and odometry in, steps and sightings out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from estimator.drift import Drift, DriftEstimator
from estimator.ekf import Belief
from estimator.estimate import Estimate, Status
from estimator.geometry import Pose
from estimator.intake import Intake
from estimator.landmarks.detector import PostDetector
from estimator.landmarks.settings import LandmarkSettings
from estimator.odometry_motion import OdometryMotion
from estimator.readings import Odometry, Scan, Sightings
from estimator.settings import LocalizerSettings

FEWEST_POSTS = 2
"""One post leaves the robot anywhere on a circle round it."""
TOO_FEW = "the lidar sees too few known posts"
_GRACE = 0.7  # seconds that a pose stays fresh after the posts last fixed it
_MAP_ERROR = 0.01, 0.002  # m and rad that no number of scans averages away
_STILL = Belief.around(Pose(), 0.0, 0.0)


class Lookout(ABC):
    def __init__(self, settings: LocalizerSettings, landmarks: LandmarkSettings) -> None:
        self._intake = Intake(settings.sensor, settings.matcher)
        self._motion, self._drift = OdometryMotion(settings.motion), DriftEstimator()
        self._detector = PostDetector(settings.sensor, landmarks)
        self._travel = _STILL  # since the last scan
        self._belief: Belief | None = None  # at the last scan
        self._doubt = ""
        """Why the pose is not to be acted on, if it is not."""
        self._fixed_at, self._fit, self._jumps, self._posts = -math.inf, 0.0, 0, 0

    @property
    def counters(self) -> dict[str, int]:
        """Readings taken and dropped, and posts sighted."""
        return {**self._intake.counters, "posts": self._posts}

    @property
    def drift(self) -> Drift:
        return self._drift.drift

    def add_odometry(self, odometry: Odometry) -> Estimate | None:
        step = self._intake.add_odometry(odometry)
        if step is None:
            return None
        self._carry(step)
        return self.estimate_at(odometry.t)

    def add_scan(self, scan: Scan) -> Estimate:
        beams, step = self._intake.add_scan(scan)
        self._carry(step)
        travel, self._travel, jumps = self._travel, _STILL, self._jumps
        sightings = None if beams is None else self._detector.detect(scan, self._intake.path(scan))
        self._posts += len(sightings or ())
        self._fit = 0.0
        fixed = self._step(travel, sightings)
        if fixed:
            self._fixed_at = scan.t
        if self._doubt or self._jumps != jumps:
            self._drift.add_pose(None)
        elif fixed:
            self._drift.add_pose(self._belief)
        return self.estimate_at(self._intake.last_scan)

    def estimate_at(self, t: float) -> Estimate:
        """The newest pose, with the status that it deserves at time `t`."""
        trouble = self._intake.trouble(t, blind=False)
        if self._belief is None:
            return Estimate(t, None, None, Status.SEARCHING, trouble or self._doubt, 0.0, self._jumps)
        pose, covariance = self._belief.moved(self._travel).widened(*_MAP_ERROR)
        stale = self._intake.last_scan - self._fixed_at > _GRACE
        reason = trouble or self._doubt or (TOO_FEW if stale else "")
        status = Status.SEARCHING if self._doubt else Status.COASTING if reason else Status.TRACKING
        return Estimate(t, pose, covariance, status, reason, self._fit, self._jumps)

    @abstractmethod
    def _step(self, travel: Belief, sightings: Sightings | None) -> bool:
        """Brings the belief up to a scan, which is None if useless. Returns whether posts fixed the pose."""

    def _forget_travel(self) -> None:
        self._travel = _STILL

    def _carry(self, step: Pose) -> None:
        self._travel = self._travel.moved(self._motion.uncertain(self._drift.add_step(step)))
