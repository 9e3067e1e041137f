"""Drops returns that travel with the robot: its own body, a load, or the floor under a tilted lidar.

To a scan matcher they suggest that the robot is still. So do walls when the wheels slip, so they are
learnt only while other returns move as the odometry predicts.
"""

from __future__ import annotations

import math

import numpy as np

from estimator.beams import DIRECTIONS, Beams
from estimator.frontend.intake import MIN_RETURNS
from estimator.geometry import ORIGIN, Pose
from maps.support.native import kernel, start_of

_BASELINE = 0.15  # metres of travel between the two scans that are compared
_STRAIGHT = 0.1  # radians of turn that still count as driving straight

_learn_attached = kernel("estimator", "learn_attached", "pp ddd i p", "i")
_mark_unattached = kernel("estimator", "mark_unattached", "pp p", "i", brief=True)


class SelfFilter:
    def __init__(self) -> None:
        self._arrays = np.full(DIRECTIONS, np.nan), np.zeros(DIRECTIONS, bool)
        self._attached, self._marks = map(start_of, self._arrays)
        self._earlier: Beams | None = None
        self._travel, self._learnt = ORIGIN, 0

    def apply(self, beams: Beams, wheels: Pose) -> Beams:
        """`wheels` is their step since the scan before."""
        self._travel = travel = self._travel.compose(wheels)
        if self._earlier is None or abs(travel.theta) > _STRAIGHT:
            self._earlier, self._travel = beams, ORIGIN
        elif math.hypot(travel.x, travel.y) > _BASELINE:
            scans = self._earlier.address, beams.address
            self._learnt += _learn_attached(*scans, *travel, MIN_RETURNS, self._attached)
            self._earlier, self._travel = beams, ORIGIN
        if self._learnt and _mark_unattached(self._attached, beams.address, self._marks):
            return beams.subset(self._arrays[1][: beams.count])
        return beams
