"""Follows every scan against the last few that were kept. It is smooth and precise, and slowly drifts."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from estimator.ekf import Belief
from estimator.frontend.arbiter import Arbiter
from estimator.frontend.local_map import LocalMap
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Pose
from estimator.models.odometry_motion import OdometryMotion
from estimator.slam.settings import MappingSettings

RECENT = 24
"""How many kept scans each new one is matched to."""
_LEAST_ERROR = 0.004, 0.001  # m and rad in each step, however well the scans match
_DISPUTED_SHARE = 0.1


class Keyframe(NamedTuple):
    """A scan that is kept."""

    points: ScanPoints
    step: Belief
    """The motion from the key before, by scan matching."""


class Follower:
    def __init__(self, settings: MappingSettings, motion: OdometryMotion) -> None:
        self._settings = settings
        self._surfaces = LocalMap()
        self._arbiter = Arbiter(self._surfaces.match, motion, thorough=True)
        self._recent: deque[tuple[Pose, ScanPoints]] = deque(maxlen=RECENT)
        self._key_pose = Pose()
        self._belief = Belief.around(Pose(), 1e-3, 1e-3)
        self._disputed = np.zeros(2)
        self.misfit = 0.0
        self.pinned = self._belief
        """The last scan's pose in the follower's own frame, and how well the scans before fixed it."""

    @property
    def since_key(self) -> Belief:
        return self._belief.seen_from(self._key_pose)

    @property
    def offset(self) -> Pose:
        """`since_key`'s pose alone."""
        return self._key_pose.step_to(self._belief.pose)

    def coast(self, travel: Belief) -> None:
        self._belief = self._belief.moved(travel)

    def step(self, travel: Belief, points: ScanPoints) -> Keyframe | None:
        twist = 0.0
        if self._recent:
            match = self._arbiter.follow(self._belief, travel, points).match
            # Where the scans overrule the wheels, one of them is wrong, and a loop may yet say which.
            dispute = self._belief.pose.compose(travel.pose).step_to(match.belief.pose)
            self._disputed += _DISPUTED_SHARE**2 * np.array([dispute.x**2 + dispute.y**2, dispute.theta**2])
            self._belief, self.misfit = match.belief, match.misfit
            # A sweep hides no more turn than the wheels missed. Any more is the match bending the scan to
            # the kept ones, and keeping that would bend the next further.
            twist = sorted((0.0, match.twist, -dispute.theta))[1]
            self.pinned = match.belief
            x, y, theta = self.offset
            if math.hypot(x, y) < self._settings.key_distance and abs(theta) < self._settings.key_turn:
                return None
        else:
            self.coast(travel)
        key = Keyframe(
            points.straightened(twist),
            self.since_key.widened(*np.sqrt(self._disputed + np.square(_LEAST_ERROR))),
        )
        self._disputed[:] = 0
        self._key_pose = self._belief.pose
        self._belief = Belief.around(self._key_pose, 1e-3, 1e-3)
        self._recent.append((self._key_pose, key.points))
        self._surfaces.fill(self._recent)
        return key
