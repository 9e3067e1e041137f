"""Checks the lidar's yaw against the motion: the scans should travel the way that the wheels do."""

from __future__ import annotations

import cmath
import math

from estimator.geometry import Pose, nearest_right_angle, wrap
from estimator.readings import Mount

_ENOUGH = 3.0  # metres; encoders with one channel report backing out of a dock as going forwards
_LONGEST_STEP = 1.0  # metres; across a longer gap in the scans, one bad match would decide alone
_STEADY = 0.8  # the share of the travel that must point one way
_WRONG = 0.5  # radians
_SQUARE = 0.2  # radians within which a right angle is the likelier yaw


class MountingCheck:
    def __init__(self) -> None:
        self._travel, self._along = 0.0, 0j
        self.mistake = ""
        """For people. Empty unless the yaw is clearly wrong."""
        self.unplaced = True
        """Whether nothing has said where the lidar is, so that the wheels are unlikely to be at fault."""

    def add(self, wheels: Pose, scans: Pose, mount: Mount) -> None:
        reported, seen = complex(wheels.x, wheels.y), complex(scans.x, scans.y)
        # A lidar off the axle moves sideways in a turn.
        if abs(reported) > 0.3 * abs(wheels.theta) and max(abs(reported), abs(seen)) < _LONGEST_STEP:
            self._travel += abs(seen)
            self._along += seen * abs(reported) / reported
            self.mistake, self.unplaced = self._mistake_in(mount), not any(mount)

    def _mistake_in(self, mount: Mount) -> str:
        error = cmath.phase(self._along)
        if abs(error) < _WRONG or self._travel < _ENOUGH or abs(self._along) < _STEADY * self._travel:
            return ""
        yaw = wrap(mount.yaw - error)
        square = nearest_right_angle(yaw)
        yaw = round(yaw, 1) if abs(yaw - square) > _SQUARE else math.pi if abs(square) > 3 else square
        return f"the scans do not move the way that the wheels do; set lidar.yaw = {round(yaw, 4):g}"
