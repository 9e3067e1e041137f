"""What estimators return."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from estimator.geometry import Floats, Pose

JUMP = 0.3
"""A correction this large, in metres or radians, counts in `Estimate.jumps`."""


class Status(StrEnum):
    TRACKING = "tracking"
    """Act on this pose."""
    COASTING = "coasting"
    """The last good pose, carried on by odometry: the lidar is silent or sees too little."""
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
    """How many times the pose has moved other than by driving. A change means: plan afresh."""


def status_of(*, trusted: bool, troubled: bool) -> Status:
    return Status.SEARCHING if not trusted else Status.COASTING if troubled else Status.TRACKING
