"""Removes known errors from odometry that another program computed."""

from __future__ import annotations

import math
from typing import Annotated

from estimator.geometry import Pose
from estimator.settings import Section, about

_FARTHEST = 1e7  # metres or radians


class OdometrySettings(Section, frozen=True):
    scale: Annotated[float, about("True metres per metre of odometry", ge=-100, le=100)] = 1.0
    turn_scale: Annotated[float, about("True radians per radian of odometry", ge=-100, le=100)] = 1.0
    heading_bias: Annotated[
        float, about("Unreported turn to the left, per metre of odometry", "rad/m", ge=-10, le=10)
    ] = 0.0

    def __post_init__(self) -> None:
        for key in ("scale", "turn_scale"):
            if abs(getattr(self, key)) < 0.01:
                raise ValueError(f"{key} is almost zero; 1 changes nothing, and -1 reverses")


def arc_of(step: Pose) -> tuple[float, float]:
    """How far the base rolled along an arc to make this step, and how far it slid to the left."""
    half = step.theta / 2
    c, s = math.cos(half), math.sin(half)
    return (c * step.x + s * step.y) / _chord(half), c * step.y - s * step.x


class Correction:
    """Integrates the corrected steps into a new pose. A jump stays a jump, for the estimator to reject."""

    def __init__(self, settings: OdometrySettings) -> None:
        self._settings = settings
        self._reported = self._corrected = Pose()

    def __call__(self, reported: Pose) -> Pose:
        if not sum(map(abs, reported)) < _FARTHEST:
            return reported
        settings, step = self._settings, self._reported.step_to(reported)
        rolled, slid = arc_of(step)
        half = (settings.turn_scale * step.theta + settings.heading_bias * rolled) / 2
        ahead = settings.scale * rolled * _chord(half)
        left = math.copysign(settings.scale, settings.scale * settings.turn_scale) * slid
        self._reported = reported
        self._corrected = self._corrected.compose(Pose(theta=half)).compose(Pose(ahead, left, half))
        return self._corrected


def _chord(half_turn: float) -> float:
    return math.sin(half_turn) / half_turn if half_turn else 1.0
