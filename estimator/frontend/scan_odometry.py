"""Scan-matching odometry: each scan is matched to the last few keyframes, with the wheels as the prior.

It is smooth and precise, needs no map, and slowly drifts. The localizer and the mapper both move by it.
"""

from __future__ import annotations

import math
from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from estimator.beams import Beams
from estimator.ekf import Belief, inverse
from estimator.frontend.continuity import break_probability
from estimator.frontend.local_map import LocalMap
from estimator.frontend.motion_hypotheses import CROWDED, WITH_MAP, MotionHypotheses, NoWheels
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Floats, Pose
from estimator.models.gauss_newton import Match
from estimator.models.odometry_motion import OdometryMotion

RECENT = 24
"""How many keyframes the local map holds."""
KEY_SPACING = 0.35, 0.4
"""Metres and radians between keyframes."""
_JITTER = 0.012, 0.006  # metres and radians: wheels and scans are never quite in sync, and robots get nudged
_CAPTURE = 0.08, 0.5  # metres: the least and the most that a match is allowed to be off at its start
_MIN_ERROR = 0.004, 0.001  # metres and radians between two keyframes, however well the scans match
_DISAGREEMENT_SHARE = 0.1  # of the disagreement between scans and wheels, since either may be the wrong one
_PERSISTENCE = 8.0  # scans for which an error is made again: a wrong speed, or a person who walks
_BROKEN = 0.5  # a break's probability
_UNMATCHED, _STRANGE = 0.55, 0.45  # misfits, at a break and just after, at which the local map is forgotten
_CATCH_UP = 0.3  # metres or radians
_ORIGIN = Belief.around(Pose(), 1e-3, 1e-3)


class Keyframe(NamedTuple):
    points: ScanPoints
    step: Belief
    """The motion from the keyframe before."""


class Motion(NamedTuple):
    step: Belief
    """Since the scan before. Its covariance is the guess's in directions that the scan does not constrain."""
    carried: float = 0.0
    """The probability of a break: this scan does not show the same scene as the last."""
    keyframe: Keyframe | None = None
    """This scan, if it is kept."""


class ScanOdometry:
    def __init__(
        self,
        motion: OdometryMotion,
        key_spacing: tuple[float, float] = KEY_SPACING,
        no_wheels: NoWheels = WITH_MAP,
    ) -> None:
        self._hypotheses, self._key_spacing = MotionHypotheses(motion, no_wheels), key_spacing
        self._no_wheels = no_wheels
        self._map = LocalMap()
        self._recent: deque[tuple[Pose, ScanPoints]] = deque(maxlen=RECENT)
        self._key_pose, self._belief = Pose(), _ORIGIN
        self._disagreement, self._broken, self._unmatched = [0.0, 0.0], False, False
        self._last_seen: tuple[Pose, Beams] | None = None
        self.misfit = self.twist = 0.0
        """Of the last scan's match to the keyframes."""
        self.latest = _ORIGIN
        """The last scan's pose in a frame of this object's own, and how well the keyframes fixed it."""

    @property
    def since_key(self) -> Belief:
        return self._belief.seen_from(self._key_pose)

    @property
    def offset(self) -> Pose:
        """`since_key`'s pose alone."""
        return self._key_pose.step_to(self._belief.pose)

    def forget(self) -> None:
        """The next scan begins a new local map."""
        self._last_seen = None

    def step(self, beams: Beams | None, wheels: Belief | None, seconds: float) -> Motion:
        """Either sensor may have no data for these `seconds`."""
        if beams is None:
            guess = self._hypotheses.coast(wheels, seconds)
            self._belief = self._belief.moved(guess)
            return Motion(guess)
        guess = self._hypotheses.guess(wheels, seconds)
        if self._last_seen is None:
            return self._restart(beams, guess, 0.0)
        points, scan_only = ScanPoints.of(beams), self._hypotheses.scan_only(wheels)
        if scan_only and self._no_wheels.trusts_narrow_things:
            points = points.as_scenery()
        best = self._hypotheses.choose(wheels, seconds, partial(self._match, points))
        before, (step, covariance) = self._belief.pose, best.match.belief
        pose, (seen_from, seen) = before.compose(step), self._last_seen
        carried = break_probability(seen, beams, seen_from.step_to(pose))
        # A break alone may be one bad scan, which must not reset the local map.
        was_broken, self._broken = self._broken, carried > _BROKEN
        misfit, unmatched, self._unmatched = best.match.misfit, self._unmatched, False
        if (self._broken and misfit > _UNMATCHED) or (was_broken and misfit > _STRANGE):
            return self._restart(beams, guess, carried)
        # Wheels that were stale at an unmatched scan now report the motion that was missed there.
        if unmatched and not scan_only and math.dist(guess.pose, step) > _CATCH_UP:
            motion, self._unmatched = self._restart(beams, guess, carried), False
            return motion
        error = self._lasting_error(best.guess, covariance) * (_PERSISTENCE if scan_only else 1.0)
        difference = guess.pose.step_to(step)
        result = Belief(step, error) if scan_only else _doubted(Belief(step, error), guess.pose, misfit)
        self._disagreement[0] += difference.x**2 + difference.y**2
        self._disagreement[1] += difference.theta**2
        self._belief = self.latest = Belief(pose, covariance)
        self._last_seen, self.misfit, self.twist = (pose, beams), misfit, best.match.twist
        x, y, theta = self.offset
        if math.hypot(x, y) < self._key_spacing[0] and abs(theta) < self._key_spacing[1]:
            return Motion(result, carried)
        # A sweep hides no more turn than the wheels missed. Any more is the match bending the scan to the
        # keyframes, and keeping that would bend the next further.
        twist = sorted((0.0, best.match.twist, -difference.theta))[1]
        return Motion(result, carried, self._keep(points.straightened(twist)))

    def match_pair(self, reference: ScanPoints, points: ScanPoints, prior: Belief) -> Match:
        """Matches one scan to another alone, in the local map's memory."""
        self._map.fill([(Pose(), reference)])
        match = self._map.match(points, prior, _CAPTURE[1] / 2)
        self._map.fill(self._recent)
        return match

    def _restart(self, beams: Beams, guess: Belief, carried: float) -> Motion:
        """Moves by the guess alone, and begins a new local map."""
        self._belief = self._belief.moved(guess)
        self._recent.clear()
        self._unmatched = self._last_seen is not None
        self._last_seen = self._belief.pose, beams
        return Motion(guess, carried, self._keep(ScanPoints.of(beams).straightened(0.0)))

    def _prior(self, guess: Belief) -> Belief:
        return jittered(self._belief.moved(guess), guess.pose)

    def _match(self, points: ScanPoints, guess: Belief) -> Match:
        prior = self._prior(guess)
        match = self._map.match(points, prior, min(max(2 * prior.spread, _CAPTURE[0]), _CAPTURE[1]))
        return Match(
            Belief(self._belief.pose.step_to(match.belief.pose), match.belief.covariance), *match[1:]
        )

    def _lasting_error(self, guess: Belief, posterior: Floats) -> Floats:
        """(I - K) Q (I - K)ᵀ in the base frame, where K is the gain that the scan had over the guess."""
        c, s = math.cos(self._belief.pose.theta), math.sin(self._belief.pose.theta)
        to_base = np.array((c, s, 0.0, -s, c, 0.0, 0.0, 0.0, 1.0)).reshape(3, 3)
        kept = to_base.dot(posterior).dot(inverse(self._prior(guess).covariance)).dot(to_base.T)
        return np.asarray(kept.dot(guess.covariance).dot(kept.T))

    def _keep(self, points: ScanPoints) -> Keyframe:
        errors = zip(self._disagreement, _MIN_ERROR, strict=True)
        step = self.since_key.widened(*(math.hypot(_DISAGREEMENT_SHARE * math.sqrt(a), b) for a, b in errors))
        self._disagreement, self._key_pose = [0.0, 0.0], self._belief.pose
        self._belief = _ORIGIN._replace(pose=self._key_pose)
        self._recent.append((self._key_pose, points))
        self._map.fill(self._recent)
        return Keyframe(points, step)


def _doubted(matched: Belief, wheels: Pose, misfit: float) -> Belief:
    """A scan that contradicts the wheels and also fits poorly may be following a person who walks."""
    gap = min(misfit / CROWDED, 1.0) * np.array([wheels.x - matched.pose.x, wheels.y - matched.pose.y, 0.0])
    return Belief(matched.pose, matched.covariance + _PERSISTENCE * gap[:, None] * gap)


def jittered(prior: Belief, step: Pose) -> Belief:
    """The prior, loose enough to match from. Parked in a bare corridor, no scan would narrow it again."""
    return prior.widened(_JITTER[0] if step.x or prior.spread < _CAPTURE[0] else 0.0, _JITTER[1])
