"""Drops returns that travel with the robot: its own body, a load, or the floor under a tilted lidar.

To a scan matcher they suggest that the robot is still. So do walls when the wheels slip, so they are
learnt only while other returns move as the odometry predicts.
"""

from __future__ import annotations

import math

import numpy as np

from estimator.beams import DIRECTIONS, Beams
from estimator.frontend.continuity import reprojection_errors
from estimator.frontend.intake import MIN_RETURNS
from estimator.geometry import Pose

_BASELINE = 0.15  # metres of travel between the two scans that are compared
_STRAIGHT = 0.1  # radians of turn that still count as driving straight
_TOLERANCE = 0.04  # metres by which a range may differ and be the same
_FACING = 0.5  # the least cosine between a surface's normal and the travel, for its range to have to change


class SelfFilter:
    def __init__(self) -> None:
        self._attached = np.full(DIRECTIONS, np.nan)  # the range at which each direction meets such a thing
        self._earlier: Beams | None = None
        self._travel, self._has_learnt = Pose(), False

    def apply(self, beams: Beams, wheels: Pose) -> Beams:
        """`wheels` is their step since the scan before."""
        self._travel = travel = self._travel.compose(wheels)
        if self._earlier is None or abs(travel.theta) > _STRAIGHT:
            self._earlier, self._travel = beams, Pose()
        elif math.hypot(travel.x, travel.y) > _BASELINE:
            self._learn(self._earlier, beams, travel)
            self._earlier, self._travel = beams, Pose()
        if not self._has_learnt:
            return beams
        attached = abs(beams.ranges - self._attached[beams.directions]) < _TOLERANCE
        return beams.subset(~attached) if attached.any() else beams

    def _learn(self, earlier: Beams, beams: Beams, travel: Pose) -> None:
        attached, directions, ranges = self._attached, beams.directions, beams.ranges
        attached[directions[ranges > attached[directions] + _TOLERANCE]] = np.nan
        facing = abs(beams.normals @ travel[:2]) > _FACING * math.hypot(travel.x, travel.y)
        before = np.full(DIRECTIONS, np.nan)
        before[earlier.directions] = earlier.ranges
        with np.errstate(invalid="ignore"):
            still = facing & (abs(ranges - before[directions]) < _TOLERANCE)
        if still.any():
            moved = facing & ~still & (reprojection_errors(earlier, beams, travel) < _TOLERANCE)
            if np.count_nonzero(moved) >= MIN_RETURNS:
                attached[directions[still]], self._has_learnt = ranges[still], True
