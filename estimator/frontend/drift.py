"""Systematic odometry errors, learnt while the pose is well localized, and removed from every step."""

from __future__ import annotations

import math
from typing import NamedTuple

from estimator.ekf import Belief
from estimator.geometry import Pose, new_pose, wrap

_STRETCH = 1.0  # metres or radians; over less, the pose's own error would hide the wheels'
_MAX_SIGMA = 0.03  # metres of spread under which a pose may end a stretch
_FORGETTING = 0.99  # for each stretch
_PRIOR = 2.0  # stretches' worth of belief that the wheels are right
_OUTLIER = 0.3  # a larger share of error is a slip, a push or a glitch, and not drift
_DUE = 0.03, 0.04, 0.03
_ENOUGH = 20  # stretches, so that one slip cannot call for calibration


class Drift(NamedTuple):
    scale: float = 1.0
    """True metres for each that the wheels report."""
    turn_scale: float = 1.0
    """True radians for each that the wheels report."""
    heading_bias: float = 0.0
    """Radians that the robot turns left, unreported, in each metre."""
    stretches: int = 0
    """How many stretches of about a metre or a radian these were learnt from."""

    @property
    def calibration_due(self) -> bool:
        errors = self.scale - 1, self.turn_scale - 1, self.heading_bias
        large = any(abs(error) > limit for error, limit in zip(errors, _DUE, strict=True))
        return large and self.stretches >= _ENOUGH

    def corrected(self, step: Pose) -> Pose:
        scale, turn_scale, bias, _ = self
        return new_pose((scale * step.x, scale * step.y, turn_scale * step.theta + bias * step.x))


class DriftEstimator:
    """Least squares with forgetting, over stretches between poses that the map constrains well."""

    def __init__(self) -> None:
        self.drift = Drift()
        self._sums = [0.0] * 7  # the normal equations: for the scale, and then for the two errors in turning
        self._start: Pose | None = None
        self._reported, self._travel, self._turn = Pose(), 0.0, 0.0

    def add_step(self, step: Pose) -> Pose:
        """Takes a step as the wheels report it, and returns it corrected."""
        self._reported = self._reported.compose(step)
        self._travel += step.x
        self._turn += step.theta
        return self.drift.corrected(step)

    def add_pose(self, belief: Belief | None) -> None:
        """The pose after the steps so far, or None if it is not to be relied on."""
        if belief is None:
            self._start = None
        elif (
            self._start is None or abs(self._travel) + abs(self._turn) > _STRETCH
        ) and belief.spread < _MAX_SIGMA:
            if self._start is not None:
                self._learn(self._start.step_to(belief.pose))
            self._start, self._reported, self._travel, self._turn = belief.pose, Pose(), 0.0, 0.0

    def _learn(self, true: Pose) -> None:
        chord = math.hypot(self._reported.x, self._reported.y)
        travel, turn = self._travel, self._turn
        longer, further = math.hypot(true.x, true.y) - chord, wrap(true.theta - turn)
        size = abs(travel) + abs(turn)
        if max(abs(longer), abs(further)) > _OUTLIER * size or true.x * self._reported.x < -0.01:
            return
        terms = (
            chord * chord,
            chord * longer,
            turn * turn,
            turn * travel,
            travel * travel,
            turn * further,
            travel * further,
        )
        self._sums = [_FORGETTING * old + new / size for old, new in zip(self._sums, terms, strict=True)]
        chords, by_chord, turns, both, travels, by_turn, by_travel = self._sums
        turns, travels = turns + _PRIOR, travels + _PRIOR
        determinant = turns * travels - both * both
        self.drift = Drift(
            1 + by_chord / (chords + _PRIOR),
            1 + (travels * by_turn - both * by_travel) / determinant,
            (turns * by_travel - both * by_turn) / determinant,
            self.drift.stretches + 1,
        )
