"""Maps posts from scans and odometry, by FastSLAM."""

from __future__ import annotations

import numpy as np
from msgspec.structs import replace

from estimator.ekf import Belief
from estimator.estimate import JUMP
from estimator.geometry import Floats, Pose
from estimator.landmarks.base_estimator import MIN_POSTS, LandmarkEstimator
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.sighting import variances
from estimator.landmarks.slam import LandmarkSlam
from estimator.readings import Sightings
from estimator.settings import LocalizerSettings
from maps.landmarks import LandmarkMap
from piloc.errors import InputError

_START_ERROR = 0.05, 0.02  # m and rad
_FIRM_SIGHTINGS = 15  # from half the reach; it takes fewer from nearer


class LandmarkMapper(LandmarkEstimator):
    """With a `base` map, and the robot's `start` in it, that map is extended and its coordinates stay."""

    def __init__(
        self,
        settings: LocalizerSettings,
        filtering: LandmarkSettings,
        rng: np.random.Generator,
        base: LandmarkMap | None = None,
        start: Pose | None = None,
    ) -> None:
        """A method that only localizes is replaced by FastSLAM 2.0."""
        super().__init__(settings, filtering)
        if not filtering.builds_map:
            filtering = replace(filtering, method="fastslam2", particles=None)
        self._most = filtering.max_landmarks
        self._given = base.ids if base else np.empty(0, np.int64)
        halfway = filtering.reach / 2
        self._firm = float(variances(halfway, filtering) @ (1, halfway**2)) / _FIRM_SIGHTINGS
        self._belief = Belief.around(start or Pose(), *_START_ERROR)
        self._slam = LandmarkSlam(filtering, rng, self._belief, base)
        self._untrusted = "no posts have been seen twice yet"

    @property
    def particles(self) -> Floats:
        return self._slam.particles

    @property
    def landmarks(self) -> LandmarkMap:
        """The best particle's, without those seen so seldom that they may be passers-by."""
        found = self._slam.landmarks
        firm = np.trace(found.covariances, axis1=1, axis2=2) < self._firm
        kept = firm | np.isin(found.ids, self._given)
        return LandmarkMap(found.ids[kept], found.positions[kept], found.covariances[kept])

    @property
    def full(self) -> bool:
        return bool(self._slam.forest.counts[self._slam.best] >= self._most)

    def snapshot(self) -> LandmarkMap:
        landmarks = self.landmarks
        if len(landmarks) < MIN_POSTS:
            raise InputError(
                f"fewer than {MIN_POSTS} posts have been found, so there is no map; "
                "drive among them, and check the post_ settings in [landmarks]"
            )
        return landmarks

    def _step(self, travel: Belief, sightings: Sightings | None) -> bool:
        self._slam.move(travel)
        self._belief = expected = self._slam.belief
        if sightings is None:
            return False
        self._slam.observe(sightings)
        self._belief, self._fit = self._slam.belief, self._slam.matched
        self._jumps += self._belief.pose.distance_to(expected.pose) > JUMP
        fixed = round(self._fit * len(sightings)) >= MIN_POSTS
        if fixed:
            self._untrusted = ""
        return fixed
