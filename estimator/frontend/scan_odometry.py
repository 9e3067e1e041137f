"""Scan-matching odometry: each scan is matched to the last few keyframes, with the wheels as the prior.

It is smooth and precise, needs no map, and slowly drifts. The localizer and the mapper both move by it.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

from estimator.beams import Beams
from estimator.ekf import STILL, Belief, blank_belief
from estimator.frontend.continuity import break_probability
from estimator.frontend.local_map import LocalMap
from estimator.frontend.motion_hypotheses import CROWDED, WITH_MAP, MotionHypotheses, NoWheels
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Pose, new_pose
from estimator.models.gauss_newton import Match
from estimator.models.odometry_motion import OdometryMotion
from maps.support.native import kernel

RECENT = 24
"""How many keyframes the local map holds at most."""
KEY_SPACING = 0.35, 0.4
"""Metres and radians between keyframes."""
_DROPPED = 4  # keyframes that leave a full local map together, since it must then be drawn again
_PAIR_CAPTURE = 0.25  # metres
_MIN_ERROR = 0.004, 0.001  # metres and radians between two keyframes, however well the scans match
_DISAGREEMENT_SHARE = 0.1  # of the disagreement between scans and wheels, since either may be the wrong one
_PERSISTENCE = 8.0  # scans for which an error is made again: a wrong speed, or a person who walks
_BROKEN = 0.5  # a break's probability
_UNMATCHED, _STRANGE = 0.55, 0.45  # misfits, at a break and just after, at which the local map is forgotten
_CATCH_UP = 0.3  # metres or radians
_ORIGIN = Belief.around(Pose(), 1e-3, 1e-3)

_lasting_error = kernel("estimator", "lasting_error", "sss d s", brief=True)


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
        self._recent: list[tuple[Pose, ScanPoints]] = []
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
        scan_only, before = self._hypotheses.scan_only(wheels), self._belief
        points = ScanPoints.of(beams, all_scenery=scan_only and self._no_wheels.trusts_narrow_things)
        best = self._hypotheses.choose(wheels, seconds, partial(self._map.match_step, points, before))
        matched, (seen_from, seen) = best.match.belief, self._last_seen
        pose = before.pose.compose(step := matched.pose)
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
        _lasting_error(
            before, best.guess, matched, _PERSISTENCE if scan_only else 1.0, result := blank_belief()
        )
        result = result if scan_only else _doubted(result, guess, misfit)
        difference = guess.pose.step_to(step)
        self._disagreement[0] += difference.x**2 + difference.y**2
        self._disagreement[1] += difference.theta**2
        self._belief = self.latest = matched.at(pose)
        self._last_seen, self.misfit, self.twist = (pose, beams), misfit, best.match.twist
        x, y, theta = self._key_pose.step_to(pose)
        if math.hypot(x, y) < self._key_spacing[0] and abs(theta) < self._key_spacing[1]:
            return Motion(result, carried)
        # A sweep hides no more turn than the wheels missed. Any more is the match bending the scan to the
        # keyframes, and keeping that would bend the next further.
        twist = sorted((0.0, best.match.twist, -difference.theta))[1]
        return Motion(result, carried, self._keep(points.straightened(twist)))

    def match_pair(self, reference: ScanPoints, points: ScanPoints, prior: Belief) -> Match:
        """Matches one scan to another alone, in the local map's memory."""
        self._map.fill([(Pose(), reference)])
        match = self._map.match(points, prior, _PAIR_CAPTURE)
        self._map.fill(self._recent)
        return match

    def _restart(self, beams: Beams, guess: Belief, carried: float) -> Motion:
        """Moves by the guess alone, and begins a new local map."""
        self._belief = self._belief.moved(guess)
        self._recent.clear()
        self._map.fill([])
        self._unmatched = self._last_seen is not None
        self._last_seen = self._belief.pose, beams
        return Motion(guess, carried, self._keep(ScanPoints.of(beams).straightened(0.0)))

    def _keep(self, points: ScanPoints) -> Keyframe:
        errors = zip(self._disagreement, _MIN_ERROR, strict=True)
        step = self.since_key.widened(*(math.hypot(_DISAGREEMENT_SHARE * math.sqrt(a), b) for a, b in errors))
        self._disagreement, self._key_pose = [0.0, 0.0], self._belief.pose
        self._belief = _ORIGIN.at(self._key_pose)
        self._recent.append((self._key_pose, points))
        if len(self._recent) > RECENT:
            del self._recent[:_DROPPED]
            self._map.fill(self._recent)
        else:
            self._map.add(self._key_pose, points)
        return Keyframe(points, step)


def _doubted(matched: Belief, wheels: Belief, misfit: float) -> Belief:
    """A scan that contradicts the wheels and also fits poorly may be following a person who walks."""
    other = STILL.at(new_pose((wheels.x, wheels.y, matched.theta)))
    return matched.covering(other, _PERSISTENCE * min(misfit / CROWDED, 1.0) ** 2)
