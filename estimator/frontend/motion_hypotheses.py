"""Lets the scan choose among hypotheses of how the robot moved.

Wheels spin or stop counting, and one-channel encoders report reversing as going forwards. Noise wide enough
to cover that would waste the accuracy of good odometry, so each fault is a hypothesis, with a penalty.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from estimator.ekf import Belief
from estimator.geometry import ORIGIN, Pose, new_pose
from estimator.models.gauss_newton import Match
from estimator.models.odometry_motion import OdometryMotion

# Signs that the first guess was wrong.
_OUTLIER = 6.0  # a squared Mahalanobis distance from it
_WORSE_THAN_USUAL = 0.04  # of the misfit
# Penalties, in log-odds.
_FAULT = 4.0  # against any fault in the wheels
_JUST_STOPPED = 0.5  # against continued motion, when they have only now come to rest
_PER_DEVIATION = 40.0  # for each metre or radian of deviation from the first guess
_MAX_DEVIATION = 16.0  # since a wrong step may be wrong by any amount
_PER_REVERSAL = 60.0  # for each metre of the last step, since a robot slows before it reverses
_SLIP = 0.1  # metres and radians: the spread of a step that the wheels misreport
_MISTIMED = 0.5, 1.5, 2.0  # odometry that lags or leads the scans reports such shares of a step
_SUDDEN_TURN = 0.25  # radians that a hand can turn a lidar between two sweeps
_LONGEST_GUESS = 3.0  # usual steps, after scans have gone missing
_COASTS_FOR = 5.0  # seconds over which an unconfirmed speed decays
_SMOOTHING = 0.3  # the newest scan's share in running averages
_FROZEN = 0.2  # metres or radians that the scans must show, unreported, for the wheels to be ignored
_ABRUPT = 0.05  # metres or radians in a step, from which no robot stops dead by the next
CROWDED = 0.25
"""A misfit above which the motion that scans show may be a crowd's and not the robot's."""


class NoWheels(NamedTuple):
    """How to move by scans alone."""

    noise: tuple[float, float]
    """The step is the usual one, give or take so many metres and radians in a second."""
    turn_smoothing: float
    """The newest turn's share in the usual one."""
    trusts_narrow_things: bool
    """They may be people, or the legs of furniture and all that shows the motion."""


WITH_MAP = NoWheels((0.4, 0.5), _SMOOTHING, trusts_narrow_things=False)
"""A map will correct a slide, but following a person would make a trusted pose wrong."""
MAPPING = NoWheels((0.12, 0.4), 0.7, trusts_narrow_things=True)
"""Nothing else holds the pose."""


class Hypothesis(NamedTuple):
    guess: Belief
    """The step that the match started from."""
    match: Match
    """Its belief is the step that was found."""
    cost: float


class MotionHypotheses:
    def __init__(self, motion: OdometryMotion, no_wheels: NoWheels = WITH_MAP) -> None:
        self._motion, self._no_wheels = motion, no_wheels
        self._reversing = self._frozen = False
        self._usual_misfit = self._usual_seconds = 0.0
        self._last_step = self._usual_step = self._unreported = self._last_reported = Pose()

    def scan_only(self, wheels: Belief | None) -> bool:
        """Whether there is no usable odometry: it is missing, or the encoders have stopped counting."""
        if wheels is None or wheels.x or wheels.y or wheels.theta:
            return wheels is None
        return self._frozen or math.hypot(*self._last_reported) > _ABRUPT

    def guess(self, wheels: Belief | None, seconds: float) -> Belief:
        """The step to expect before the scan is looked at."""
        if wheels is None or self.scan_only(wheels):
            share = min(seconds / self._usual_seconds, _LONGEST_GUESS) if self._usual_seconds else 0.0
            step = _scaled(self._usual_step, share)
            return Belief.around(step, *(noise * math.sqrt(seconds) for noise in self._no_wheels.noise))
        return self._reversed(wheels) if self._reversing else wheels

    def coast(self, wheels: Belief | None, seconds: float) -> Belief:
        """The step when there is no scan to contradict the odometry."""
        self._last_reported = Pose()
        guess = self.guess(wheels, seconds)
        self._last_step, self._usual_step = guess.pose, _scaled(self._usual_step, 1 - _SMOOTHING)
        return guess

    def choose(self, wheels: Belief | None, seconds: float, match: Callable[[Belief], Match]) -> Hypothesis:
        """`match` takes a guess of the step, and matches the scan from there."""

        def tried(guess: Belief, penalty: float = 0.0) -> Hypothesis:
            found = match(guess)
            return Hypothesis(guess, found, found.cost + penalty)

        reported, wheels = wheels, None if self.scan_only(wheels) else wheels
        best = first = tried(wheels or self.guess(None, seconds))
        step = first.guess.pose
        worse = first.match.misfit > self._usual_misfit + _WORSE_THAN_USUAL
        suspect = worse or first.match.mahalanobis > _OUTLIER
        if wheels is not None and step.x and (suspect or self._reversing):
            # Going on in reverse is cheap, but not free: what lies behind is already in the local map.
            penalty = _FAULT / 2 if self._reversing else _FAULT
            penalty += _PER_REVERSAL * max(math.copysign(1, step.x) * self._last_step.x, 0.0)
            best = min(best, tried(self._reversed(wheels), penalty), key=_cost)
            self._reversing = best is not first
        if wheels is not None and not any(step) and math.hypot(*self._usual_step) > _ABRUPT / 5:
            # Too few beams may see the motion to worsen the fit, so wheels that just stopped are checked.
            best = min(best, tried(self._motion.uncertain(self._usual_step), _JUST_STOPPED), key=_cost)
        if suspect and (best is first or best.match.mahalanobis > _OUTLIER):
            for other in self._slips(step) if wheels else _turns(step):
                loose = self._motion.uncertain(other).widened(_SLIP, _SLIP)
                slip = tried(loose, _FAULT if other == step else 2 * _FAULT)
                deviation = min(_PER_DEVIATION * math.dist(slip.match.belief.pose, step), _MAX_DEVIATION)
                best = min(best, slip._replace(cost=slip.cost + deviation), key=_cost)
        self._learn(best.match, reported, seconds)
        return best

    def _reversed(self, wheels: Belief) -> Belief:
        x, y, theta = wheels.pose
        return self._motion.uncertain(Pose(-x, -y, theta))

    def _slips(self, step: Pose) -> list[Pose]:
        kept = [step]
        for other in Pose(), self._last_step, *(_scaled(step, share) for share in _MISTIMED):
            if all(math.dist(other, known) > _SLIP for known in kept):
                kept.append(other)
        return kept

    def _learn(self, match: Match, wheels: Belief | None, seconds: float) -> None:
        self._last_step = step = match.belief.pose
        self._usual_misfit += _SMOOTHING * (match.misfit - self._usual_misfit)
        self._usual_seconds += _SMOOTHING * (seconds - self._usual_seconds)
        x, y, theta = self._usual_step
        turn = theta + self._no_wheels.turn_smoothing * (step.theta - theta)
        # A poor match may have slid, and a speed learnt from it would start the next one further off.
        share = _SMOOTHING / (1 + (match.misfit / CROWDED) ** 2)
        self._usual_step = new_pose((x + share * (step.x - x), y + share * (step.y - y), turn))
        if wheels is None:
            return
        if any(reported := wheels.pose):
            self._frozen, self._unreported, self._last_reported = False, ORIGIN, reported
            return
        # They may be right, so a speed that the scans do not confirm decays.
        self._usual_step = _scaled(self._usual_step, math.exp(-seconds / _COASTS_FOR))
        self._unreported = self._unreported.compose(step) if match.misfit < CROWDED else Pose()
        self._frozen |= math.hypot(*self._unreported) > _FROZEN
        if math.hypot(*step) < _ABRUPT / 2:
            self._last_reported = Pose()


def _scaled(step: Pose, share: float) -> Pose:
    return Pose(share * step.x, share * step.y, share * step.theta)


def _turns(step: Pose) -> list[Pose]:
    return [step._replace(theta=step.theta + turn) for turn in (-_SUDDEN_TURN, _SUDDEN_TURN)]


def _cost(hypothesis: Hypothesis) -> float:
    return hypothesis.cost
