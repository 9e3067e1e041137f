"""Localizes among mapped posts from scans and odometry, by the EKF or MCL, and decides the status."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimator.ekf import Belief
from estimator.estimate import AMBIGUOUS, CHECKING, MISFIT, NOWHERE
from estimator.geometry import Floats, Pose, wrap
from estimator.landmarks.base_estimator import MIN_POSTS, LandmarkEstimator
from estimator.landmarks.constellations import Constellations, Fits
from estimator.landmarks.landmark_index import LandmarkIndex
from estimator.landmarks.methods import LandmarkFilter, start_localizer
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.sighting import measured, placed
from estimator.mcl.changes import NO_CHANGES, Changes
from estimator.models.fit import Verdict
from estimator.readings import Scan, Sightings
from estimator.settings import LocalizerSettings
from maps.landmarks import LandmarkMap
from piloc.errors import InputError

UNSURE = "too few posts are in view to tell the place"
_HINT, _FOUND = (0.3, 0.17), (0.1, 0.04)  # m and rad
_SAME_PLACE = 1.0, 0.5  # m and rad
_MAX_DISTANCE = 30.0  # metres from any landmark, past which an initial pose is a mistake
# These are in points of Fits.scores, where a matched post is worth one.
_MARGIN, _INITIAL_BONUS, _MISFIT_LIMIT = 2.0, 4.0, 3.0
_CONFIRM_POSTS = 4  # any three posts match somewhere in a large map
_CONFIRM_SCANS = 4
_HINT_SCANS = 10  # that may contradict an initial pose before it is forgotten


class LandmarkLocalizer(LandmarkEstimator):
    """The filter tracks one pose. `Constellations` finds that pose, and the other hypotheses."""

    def __init__(
        self,
        landmarks: LandmarkMap,
        settings: LocalizerSettings,
        filtering: LandmarkSettings,
        rng: np.random.Generator,
        initial: Pose | None = None,
    ) -> None:
        if len(landmarks) < MIN_POSTS:
            raise InputError(f"a pose takes at least {MIN_POSTS} landmarks, and it has {len(landmarks)}")
        super().__init__(settings, filtering)
        self._index, self._settings, self._rng = LandmarkIndex(landmarks, filtering), filtering, rng
        self._constellations = Constellations(self._index, filtering)
        self._filter: LandmarkFilter | None = None
        self._hint_left = self._confirmations = 0
        self._misfit, self._untrusted = 0.0, UNSURE
        if initial:
            self.set_pose(initial)
        self._jumps = 0

    @property
    def particles(self) -> Floats:
        return self._filter.particles if self._filter else np.empty((0, 3))

    @property
    def places(self) -> list[tuple[Pose, float]]:
        """It keeps no separate hypotheses."""
        return []

    @property
    def overruled(self) -> bool:
        return False

    @property
    def changes(self) -> Changes:
        """No record is kept for a map of landmarks."""
        return NO_CHANGES

    def set_pose(self, pose: Pose) -> None:
        """An initial pose, good to about 0.3 m and 10°. The next scans must confirm it."""
        x, y, theta = map(float, pose)
        if not (math.isfinite(x + y + theta) and self._index.distances(np.array([x, y])) < _MAX_DISTANCE):
            raise InputError(
                f"the pose ({x:g}, {y:g}, {theta:g}) is over {_MAX_DISTANCE:g} m from every landmark; "
                "give a pose among them, or none"
            )
        self.search()
        self._front_end.forget_travel()
        self._start(Belief.around(Pose(x, y, wrap(theta)), *_HINT))
        self._hint_left, self._untrusted = _HINT_SCANS, CHECKING

    def search(self) -> None:
        """Forgets the pose and looks for the robot all over the map."""
        self._filter = self._belief = None
        self._note_jump(UNSURE)

    def verdicts(self, scan: Scan, pose: Pose) -> NDArray[np.uint8]:
        """A `Verdict` for each reading, for showing. Such a map knows nothing but its posts."""
        found = np.full(len(scan.ranges), Verdict.OPEN, np.uint8)
        returned = (scan.ranges > 0) & (scan.ranges < 1e4) & np.isfinite(scan.angles)
        beams = measured(Sightings(scan.t, scan.ranges[returned], scan.angles[returned], None, scan.mount))
        on_post = self._index.distances(placed(pose, beams, scan.mount)) < self._settings.post_max_width / 2
        found[returned] = np.where(on_post, Verdict.HIT, Verdict.UNMAPPED)
        return found

    def _step(self, travel: Belief, sightings: Sightings | None) -> bool:
        if self._filter:
            self._filter.move(travel)
            self._belief = self._filter.belief
        if sightings is None:
            return False
        if self._untrusted:
            return self._relocalize(sightings)
        fit = self._observe(sightings)
        score = float(fit.lenient_scores[0])
        self._misfit = max(self._misfit - score, 0.0)
        if self._misfit > _MISFIT_LIMIT:
            self._stop_trusting(MISFIT)
        elif score < 0:
            self._fixed_at = -math.inf
        return bool(fit.matched[0] >= MIN_POSTS and score > 0)

    def _relocalize(self, sightings: Sightings) -> bool:
        """Adopts the best pose, and trusts it once it has beaten all others for some scans in a row."""
        places = self._constellations.search(sightings, self._belief and self._belief.pose)
        if len(places.poses):
            self._choose(places, sightings)
        if not self._belief:
            self._untrusted = UNSURE if len(sightings) < _CONFIRM_POSTS else NOWHERE
            return False
        fit = self._observe(sightings)
        self._untrusted = self._reason_to_reject(fit, places)
        if self._untrusted == NOWHERE:
            self._hint_left = max(self._hint_left - 1, 0)
        self._confirmations = 0 if self._untrusted else self._confirmations + 1
        if 0 < self._confirmations < _CONFIRM_SCANS:
            self._untrusted = CHECKING
        return not self._untrusted

    def _choose(self, places: Fits, sightings: Sightings) -> None:
        here = self._belief and self._belief.pose
        # The current pose gets a small bonus, so that equal ones do not alternate.
        near, bonus = _near(places.poses, here), _INITIAL_BONUS if self._hint_left else _MARGIN / 2
        best = (places.scores + bonus * near).argmax()
        if here:
            own = self._constellations.judge(np.array([here]), sightings).scores[0]
            if places.scores[best] <= own + (0 if near[best] else bonus):
                return
        self._start(Belief.around(Pose(*places.poses[best].tolist()), *_FOUND))
        if here and not near[best]:
            self._note_jump()

    def _reason_to_reject(self, fit: Fits, places: Fits) -> str:
        matched, score = int(fit.matched[0]), float(fit.scores[0])
        needed = MIN_POSTS if self._hint_left else min(_CONFIRM_POSTS, max(len(self._index.map), 3))
        if matched + fit.stray[0] < needed:
            return UNSURE
        if matched < needed or (fit.lenient_scores[0] if self._hint_left else score) < matched / 2:
            return NOWHERE
        runner_up = places.scores[~_near(places.poses, Pose(*fit.poses[0]))].max(initial=-math.inf)
        return AMBIGUOUS if score + _INITIAL_BONUS * bool(self._hint_left) - runner_up < _MARGIN else ""

    def _observe(self, sightings: Sightings) -> Fits:
        assert self._filter
        self._filter.observe(sightings)
        before, self._belief = self._belief, self._filter.belief
        assert self._belief, "a filter that was given a start has a pose"
        # A lost filter finds a new pose by itself, which is not yet confirmed.
        if before and not _near(np.array([before.pose]), self._belief.pose)[0]:
            self._note_jump()
        fit = self._constellations.judge(np.array([self._belief.pose]), sightings)
        self._fit = int(fit.matched[0]) / max(len(sightings), 1)
        return fit

    def _start(self, belief: Belief) -> None:
        self._filter, self._belief = start_localizer(self._settings, self._index, self._rng, belief), belief

    def _note_jump(self, reason: str = CHECKING) -> None:
        self._stop_trusting(reason)
        self._jumps += 1

    def _stop_trusting(self, reason: str) -> None:
        self._untrusted, self._misfit = reason, 0.0
        self._hint_left = self._confirmations = 0


def _near(poses: Floats, pose: Pose | None) -> NDArray[np.bool_]:
    if pose is None:
        return np.zeros(len(poses), bool)
    x, y, theta = (poses - pose).T
    return np.asarray((np.hypot(x, y) < _SAME_PLACE[0]) & (abs(wrap(theta)) < _SAME_PLACE[1]))
