"""Other places where the robot might be, each followed scan by scan against the leading pose.

Particles cannot hold this question open: resampling forgets a light cluster, and lets one of two equal ones
win by luck. So the poses from a search wait here, and the winner is injected into the cloud.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from estimator.beams import Beams
from estimator.ekf import Belief
from estimator.fit import Fit, FitJudge
from estimator.geometry import Pose, wrap
from estimator.matcher import Matcher

MOST = 24
BEATEN = -12.0
"""The log-odds below which a rival is out of the running."""
_BEAMS = 120
_MAP_NOISE = 1.0  # a smaller lead in one scan says nothing
_NEARBY = 2.0  # metres that a pose could be out by without anyone carrying the robot


@dataclass(slots=True)
class Rival:
    belief: Belief
    fit: Fit
    odds: float
    """Log-odds against the leader."""


class Leader(NamedTuple):
    pose: Pose
    fit: Fit
    head_start: float
    """The log-odds that it has over a newcomer."""
    allowance: float
    """The evidence that it is forgiven in each scan, against a rival far away."""

    def trails(self, rival: Rival) -> float:
        far = rival.belief.pose.distance_to(self.pose) > _NEARBY
        return rival.fit.evidence - self.fit.evidence - far * self.allowance


class Rivals:
    def __init__(self, matcher: Matcher, judge: FitJudge) -> None:
        self._matcher, self._judge = matcher, judge
        self.all: list[Rival] = []
        """Strongest first."""

    @property
    def best_odds(self) -> float:
        return self.all[0].odds if self.all else -math.inf

    def follow(self, step: Belief, beams: Beams, leader: Leader) -> None:
        travel = math.hypot(step.pose.x, step.pose.y)
        novelty = min(0.3 + 10 * travel + 10 * abs(step.pose.theta), 1.0)  # the same view twice proves less
        loose = step.widened(0.02 + travel, 0.02)  # the wheels may be lying
        for rival in self.all:
            rival.belief, rival.fit = self._settle(beams, rival.belief.moved(loose), 0.1 + travel)
            lead = leader.trails(rival)
            gain = novelty * math.copysign(max(abs(lead) - _MAP_NOISE, 0.0), lead)
            rival.odds = max(rival.odds + gain, 2 * BEATEN)

    def coast(self, step: Belief) -> None:
        for rival in self.all:
            rival.belief = rival.belief.moved(step)

    def admit(self, poses: list[Pose], beams: Beams, leader: Leader) -> None:
        for pose in poses:
            newcomer = Rival(*self._settle(beams, Belief.around(pose, 0.3, 0.1), 0.2), 0.0)
            # One that is already here keeps its record, so that being proposed again does not clear it.
            if not any(_same_place(newcomer.belief.pose, rival.belief.pose) for rival in self.all):
                newcomer.odds = leader.trails(newcomer) - leader.head_start
                self.all.append(newcomer)

    def prune(self, leader: Pose, *, keep_beaten: bool) -> None:
        """Drops copies and, if there are too many, those least likely to matter again."""
        kept: list[Rival] = []
        for rival in sorted(self.all, key=lambda rival: -rival.odds):
            taken = (leader, *(other.belief.pose for other in kept))
            copy = any(_same_place(rival.belief.pose, pose) for pose in taken)
            if not copy and (keep_beaten or rival.odds >= BEATEN):
                kept.append(rival)
        kept.sort(key=lambda rival: -max(rival.odds, BEATEN) - rival.fit.evidence)
        self.all = sorted(kept[:MOST], key=lambda rival: -rival.odds)

    def promote(self, deposed: Rival) -> Rival:
        """Takes out the strongest, to lead. The old leader stays as a rival."""
        winner, *self.all = *self.all, deposed
        for rival in self.all:
            rival.odds -= winner.odds
        self.all.sort(key=lambda rival: -rival.odds)
        return winner

    def _settle(self, beams: Beams, prior: Belief, capture: float) -> tuple[Belief, Fit]:
        belief = self._matcher.match(beams, prior, capture, most=_BEAMS).belief
        return belief, self._judge.judge(beams, belief.pose)


def _same_place(a: Pose, b: Pose) -> bool:
    return abs(a.x - b.x) < 0.3 and a.distance_to(b) < 0.3 and abs(wrap(a.theta - b.theta)) < 0.2
