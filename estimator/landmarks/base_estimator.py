"""What localizing and mapping among posts share: scans and odometry in, steps and sightings out."""

from __future__ import annotations

import math
from abc import abstractmethod

from estimator.ekf import Belief
from estimator.estimate import Estimate, Status, share_near, status_of
from estimator.frontend.base_estimator import BaseEstimator
from estimator.frontend.front_end import FrontEnd
from estimator.landmarks.detector import PostDetector
from estimator.landmarks.settings import LandmarkSettings
from estimator.readings import Scan, Sightings
from estimator.settings import LocalizerSettings

MIN_POSTS = 2
"""One post leaves the robot anywhere on a circle round it."""
TOO_FEW = "the lidar sees too few known posts"
_MAX_FIX_AGE = 0.7  # seconds that a pose stays fresh after the posts last fixed it
_MAP_ERROR = 0.01, 0.002  # m and rad that no number of scans averages away


class LandmarkEstimator(BaseEstimator):
    def __init__(self, settings: LocalizerSettings, filtering: LandmarkSettings) -> None:
        super().__init__(FrontEnd(settings))
        self._detector = PostDetector(settings.sensor, filtering)
        self._belief: Belief | None = None  # at the last scan
        self._untrusted = ""
        """Why the pose is not to be acted on, if it is not."""
        self._fixed_at, self._fit, self._jumps, self._posts = -math.inf, 0.0, 0, 0

    @property
    def counters(self) -> dict[str, int]:
        """Readings taken and dropped, and posts sighted."""
        return {**super().counters, "posts": self._posts}

    def add_scan(self, scan: Scan) -> Estimate:
        beams, travel = self._front_end.add_scan_trusting_wheels(scan)
        scan, jumps = self._front_end.timing.corrected(scan), self._jumps
        sightings = None if beams is None else self._detector.detect(scan, self._front_end.intake.path(scan))
        self._posts += len(sightings or ())
        self._fit = 0.0
        fixed = self._step(travel, sightings)
        if fixed:
            self._fixed_at = scan.t
        if self._untrusted or self._jumps != jumps:
            self._front_end.drift.add_pose(None)
        elif fixed:
            self._front_end.drift.add_pose(self._belief)
        return self.estimate_at(self._front_end.intake.last_scan)

    def estimate_at(self, t: float) -> Estimate:
        trouble = self._front_end.intake.trouble(t, blind=False)
        if self._belief is None:
            return Estimate(t, None, None, Status.SEARCHING, trouble or self._untrusted, 0.0, self._jumps)
        belief = self._front_end.predict(self._belief, t).widened(*_MAP_ERROR)
        stale = self._front_end.intake.last_scan - self._fixed_at > _MAX_FIX_AGE
        reason = trouble or self._untrusted or (TOO_FEW if stale else "")
        status = status_of(trusted=not self._untrusted, troubled=bool(reason))
        confidence = 0.0 if self._untrusted else share_near(belief, belief.pose)
        return Estimate(t, belief.pose, belief.covariance, status, reason, self._fit, self._jumps, confidence)

    @abstractmethod
    def _step(self, travel: Belief, sightings: Sightings | None) -> bool:
        """Brings the belief up to a scan, which is None if useless. Returns whether posts fixed the pose."""
