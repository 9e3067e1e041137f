"""Lets the scan choose among accounts of how the robot moved.

Wheels slip, and one-channel encoders report reversing as going forwards. Noise wide enough to cover that
would throw away what honest wheels know, so each lie is a hypothesis of its own, with a price.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from estimator.ekf import Belief
from estimator.geometry import Pose
from estimator.models.gauss_newton import Match
from estimator.models.odometry_motion import OdometryMotion

_JITTER = 0.012, 0.006  # m and rad: wheels and scans are never quite in step, and robots get nudged
_SLIP = 0.1, 0.1
_SURPRISING = 6.0  # a squared Mahalanobis distance
_WORSE_THAN_USUAL = 0.04
_SHARES = 0.5, 1.5, 2.0
_PER_STRAY = 40.0
_PER_TURNABOUT = 60.0  # for each metre of the last step, since a robot slows before it reverses
_PRICE = 4.0  # the log-odds against a lie

_Scan = TypeVar("_Scan")


class Account(NamedTuple):
    step: Pose
    """How the robot moved, by the account that won."""
    match: Match
    cost: float


class Arbiter(Generic[_Scan]):
    def __init__(
        self,
        match: Callable[[_Scan, Belief, float], Match],
        motion: OdometryMotion,
        *,
        thorough: bool = False,
    ) -> None:
        """With no map to fall back on, be `thorough`: try more accounts, and charge each for straying."""
        self._thorough = thorough
        self._match, self._motion = match, motion
        self._usual_misfit = 0.0
        self._reversing = False
        self._last_step = Pose()

    def follow(self, before: Belief, odometry: Belief, beams: _Scan) -> Account:
        step = odometry.pose
        best = honest = self._hear(before, odometry, beams, 0.0)
        doubted = (
            honest.match.surprise > _SURPRISING
            or honest.match.misfit > self._usual_misfit + _WORSE_THAN_USUAL
        )
        if (doubted or self._reversing) and abs(step.x) > 0.005:
            backwards = self._motion.uncertain(Pose(-step.x, -step.y, step.theta))
            # Going on in reverse is cheap, but not free on a young map, whose known part lies behind.
            price = self._thorough * _PRICE / 2 if self._reversing else _PRICE
            price += _PER_TURNABOUT * max(math.copysign(1, step.x) * self._last_step.x, 0.0)
            best = _cheaper(best, self._hear(before, backwards, beams, price))
            self._reversing = best is not honest
        if doubted and (best is honest or best.match.surprise > _SURPRISING):
            # Odometry that lags or leads the scans reports a fraction or a multiple of the true step.
            mistimed = [Pose(*(share * part for part in step)) for share in _SHARES if self._thorough]
            for guess in _distinct(step, Pose(), self._last_step, *mistimed):
                slipped = self._motion.uncertain(guess).widened(*_SLIP)
                account = self._hear(before, slipped, beams, _PRICE * (1 if guess is step else 2))
                found = before.pose.step_to(account.match.belief.pose)
                cost = account.cost + self._thorough * _PER_STRAY * math.dist(found, step)
                best = _cheaper(best, Account(found, account.match, cost))
        self._usual_misfit += 0.3 * (best.match.misfit - self._usual_misfit)
        self._last_step = best.step
        return best

    def _hear(self, before: Belief, step: Belief, beams: _Scan, price: float) -> Account:
        prior = before.moved(step)
        spread = prior.spread
        # Parked in a bare corridor, nothing would ever take the jitter back.
        prior = prior.widened(_JITTER[0] if spread < 0.1 or step.pose.x else 0.0, _JITTER[1])
        match = self._match(beams, prior, min(max(2 * spread, 0.08), 0.5))
        return Account(step.pose, match, match.cost + price)


def _cheaper(first: Account, second: Account) -> Account:
    return second if second.cost < first.cost else first


def _distinct(*steps: Pose) -> list[Pose]:
    kept: list[Pose] = []
    for step in steps:
        if all(math.dist(step, other) > 0.08 for other in kept):
            kept.append(step)
    return kept
