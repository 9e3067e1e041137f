"""Other places where the robot might be, each followed scan by scan against the leading pose.

Particles cannot hold this question open: resampling forgets a light cluster, and lets one of two equal ones
win by luck. So poses from a search wait here, and only the winner is injected into the cloud.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from estimator.beams import Beams
from estimator.ekf import Belief
from estimator.fit import Fit, FitJudge
from estimator.geometry import Pose, wrap
from estimator.matcher import Matcher

BEATEN = -12.0
"""The log-odds below which a rival is out of the running."""
_MOST = 24
_BEAMS = 120
P = dict(dead=1.0, parked=0.3)


@dataclass(slots=True)
class Rival:
    belief: Belief
    fit: Fit
    odds: float
    """Log-odds against the leader."""


def same_place(a: Pose, b: Pose) -> bool:
    return a.distance_to(b) < 0.3 and abs(wrap(a.theta - b.theta)) < 0.2


class Rivals:
    def __init__(self, matcher: Matcher, judge: FitJudge) -> None:
        self._matcher, self._judge = matcher, judge
        self.all: list[Rival] = []
        """Strongest first."""

    @property
    def best_odds(self) -> float:
        return self.all[0].odds if self.all else -math.inf

    def follow(self, step: Belief, beams: Beams, leader: Fit) -> None:
        travel = math.hypot(step.pose.x, step.pose.y)
        # The same view twice is not twice the evidence, and a small difference is the map's own noise.
        novelty = min(P["parked"] + 10 * travel + 10 * abs(step.pose.theta), 1.0)
        loose = step.widened(0.02 + travel, 0.02)
        for rival in self.all:
            rival.belief, rival.fit = self._settle(beams, rival.belief.moved(loose), 0.1 + travel)
            lead = rival.fit.evidence - leader.evidence
            rival.odds += novelty * math.copysign(max(abs(lead) - P["dead"], 0.0), lead)
            rival.odds = max(rival.odds, 2 * BEATEN)

    def coast(self, step: Belief) -> None:
        for rival in self.all:
            rival.belief = rival.belief.moved(step)

    def admit(self, poses: list[Pose], beams: Beams, leader: Fit, head_start: float) -> None:
        for pose in poses:
            belief, fit = self._settle(beams, Belief.around(pose, 0.3, 0.1), 0.2)
            # One that is already here keeps its record, so that being proposed again does not clear it.
            if not any(same_place(belief.pose, rival.belief.pose) for rival in self.all):
                self.all.append(Rival(belief, fit, fit.evidence - leader.evidence - head_start))

    def prune(self, leader: Pose, floor: float = -math.inf) -> None:
        """Drops copies, those at odds under `floor`, and those that fit worst if there are too many."""
        kept: list[Rival] = []
        for rival in sorted(self.all, key=lambda rival: -rival.odds):
            pose = rival.belief.pose
            taken = same_place(pose, leader) or any(same_place(pose, other.belief.pose) for other in kept)
            if rival.odds >= floor and not taken:
                kept.append(rival)
        kept.sort(key=lambda rival: -max(rival.odds, BEATEN) - rival.fit.evidence)
        self.all = sorted(kept[:_MOST], key=lambda rival: -rival.odds)

    def promote(self, deposed: Rival | None) -> Rival:
        """Takes out the strongest, to lead. The old leader stays as a rival."""
        winner, *self.all = self.all + ([deposed] if deposed else [])
        for rival in self.all:
            rival.odds -= winner.odds
        self.all.sort(key=lambda rival: -rival.odds)
        return winner

    def _settle(self, beams: Beams, prior: Belief, capture: float) -> tuple[Belief, Fit]:
        belief = self._matcher.match(beams, prior, capture, most=_BEAMS).belief
        return belief, self._judge.judge(beams, belief.pose)
