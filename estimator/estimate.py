"""What estimators return."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum

from estimator.ekf import Belief
from estimator.geometry import Floats, Placed, Pose, wrap

JUMP = 0.3
"""A correction this large, in metres or radians, counts in `Estimate.jumps`."""
RIGHT = 0.5, math.radians(20)
"""The metres and radians that `Estimate.confidence` is about."""

# Reasons.
AMBIGUOUS = "another place fits as well"
CHECKING = "checking a likely place"
MISFIT = "the scan does not fit the map"
NOWHERE = "no place on this map fits the scan"
OFF_MAP = "the robot is beyond the mapped area"
UNPINNED = "the scans leave the position uncertain"


class Status(StrEnum):
    TRACKING = "tracking"
    """Act on this pose."""
    COASTING = "coasting"
    """The last good pose, continued by odometry: the lidar is silent, sees too little, or is off the map."""
    SEARCHING = "searching"
    """Do not act on it. The pose is the best guess, or there is none."""


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    t: float
    pose: Pose | None
    """The base in the map frame."""
    covariance: Floats | None
    """3 × 3 over x, y and theta. None exactly when the pose is."""
    status: Status
    reason: str = ""
    """Why the status is what it is, in a few plain words."""
    fit: float = 0.0
    """The share of the last scan's returns that end on mapped walls, from 0 to 1."""
    jumps: int = 0
    """How many times the pose has moved other than by driving. A change means: plan again."""
    confidence: float = 0.0
    """The probability that the pose is within 0.5 m and 20° of the truth."""


def status_of(*, trusted: bool, troubled: bool) -> Status:
    return Status.SEARCHING if not trusted else Status.COASTING if troubled else Status.TRACKING


def share_near(cloud: Belief, pose: Placed) -> float:
    """The share of a Gaussian cloud that is near enough to `pose` for that to be right."""
    along, off = cloud.spread**2, math.hypot(cloud.x - pose.x, cloud.y - pose.y)
    return (
        _within(RIGHT[0], off, along)
        * _within(RIGHT[0], 0.0, cloud.xx + cloud.yy - along)
        * _within(RIGHT[1], wrap(cloud.theta - pose.theta), cloud.tt)
    )


def _within(limit: float, offset: float, variance: float) -> float:
    scale = math.sqrt(2 * abs(variance) + 1e-9)
    return (math.erf((limit - offset) / scale) + math.erf((limit + offset) / scale)) / 2
