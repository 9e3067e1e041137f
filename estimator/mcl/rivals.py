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
from estimator.geometry import Pose, wrap
from estimator.models.fit import Fit, FitJudge
from estimator.models.matcher import Matcher

MOST, DEPTH = 24, 4
BEATEN = -12.0
"""The log-odds below which a rival is out of the running."""
_BEAMS = 120
_MAP_NOISE = 1.0  # a smaller lead in one scan says nothing
_STREAK_RATE, _LONGEST_STREAK = 0.5, 6.0
_ONE_SCAN = 6.0  # the most that one scan can take from a trusted leader
_NEARBY = 2.0, 0.5  # m and rad that a pose could be out by without anyone carrying the robot


@dataclass(slots=True)
class Rival:
    belief: Belief
    fit: Fit
    odds: float
    """Log-odds against the leader."""


class Leader(NamedTuple):
    pose: Pose
    fit: Fit
    trusted: bool
    head_start: float
    """The log-odds that it has over a newcomer."""
    allowance: float
    """The evidence that it is forgiven in each scan, against a rival far away."""

    def trails(self, rival: Rival) -> float:
        near = _same_place(rival.belief.pose, self.pose, *_NEARBY)
        lead = rival.fit.evidence - self.fit.evidence - (0.0 if near else self.allowance)
        return min(lead, _ONE_SCAN) if self.trusted else lead


class Rivals:
    def __init__(self, matcher: Matcher, judge: FitJudge) -> None:
        self._matcher, self._judge = matcher, judge
        self._searches = 0
        self._streak = 0.0
        self.all: list[Rival] = []
        """Strongest first."""

    @property
    def best_odds(self) -> float:
        return self.all[0].odds if self.all else -math.inf

    @property
    def joint_odds(self) -> float:
        """The log-odds that any of them is right."""
        best = self.best_odds
        return best + math.log(sum(math.exp(rival.odds - best) for rival in self.all)) if self.all else best

    def clear(self) -> None:
        self.all, self._streak = [], 0.0

    def follow(self, step: Belief, beams: Beams, leader: Leader) -> None:
        travel = math.hypot(step.pose.x, step.pose.y)
        novelty = min(0.3 + 10 * travel + 10 * abs(step.pose.theta), 1.0)  # the same view twice proves less
        loose = step.widened(0.02 + travel, 0.02)  # the wheels may be lying
        for rival in self.all:
            rival.belief, rival.fit = self._settle(beams, rival.belief.moved(loose), 0.1 + travel)
            lead = leader.trails(rival)
            gain = novelty * math.copysign(max(abs(lead) - _MAP_NOISE, 0.0), lead)
            rival.odds = max(rival.odds + gain, 2 * BEATEN)
        # A corridor offers new look-alikes at every step. Had one fitted as well all along, it would have
        # been seen, so a leader that keeps outdoing them all starts ahead of the next.
        closest = max((leader.trails(rival) for rival in self.all), default=0.0)
        self._streak = min(max(self._streak - _STREAK_RATE * novelty * closest, 0.0), _LONGEST_STREAK)

    def coast(self, step: Belief) -> None:
        for rival in self.all:
            rival.belief = rival.belief.moved(step)

    def admit(self, poses: list[Pose], beams: Beams, leader: Leader) -> None:
        """Tries the best of `poses` that are news, and a different share of the others each time."""
        known = [leader.pose, *(rival.belief.pose for rival in self.all)]
        news = [pose for pose in poses if not any(_same_place(pose, other) for other in known)]
        self._searches += 1
        for pose in (news[: MOST // 2] + news[MOST // 2 + self._searches % DEPTH :: DEPTH])[: 3 * MOST // 2]:
            newcomer = Rival(*self._settle(beams, Belief.around(pose, 0.3, 0.1), 0.2), 0.0)
            # One that is already here keeps its record, so that being proposed again does not clear it.
            if not any(_same_place(newcomer.belief.pose, rival.belief.pose) for rival in self.all):
                newcomer.odds = leader.trails(newcomer) - max(leader.head_start, self._streak)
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
        self._streak = 0.0
        winner, *self.all = *self.all, deposed
        for rival in self.all:
            rival.odds -= winner.odds
        self.all.sort(key=lambda rival: -rival.odds)
        return winner

    def _settle(self, beams: Beams, prior: Belief, capture: float) -> tuple[Belief, Fit]:
        belief = self._matcher.match(beams, prior, capture, most=_BEAMS).belief
        return belief, self._judge.judge(beams, belief.pose)


def _same_place(a: Pose, b: Pose, metres: float = 0.3, radians: float = 0.2) -> bool:
    return abs(a.x - b.x) < metres and a.distance_to(b) < metres and abs(wrap(a.theta - b.theta)) < radians
