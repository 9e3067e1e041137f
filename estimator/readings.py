"""What drivers yield and estimators take. Times are seconds on one monotonic clock."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats, Pose

MAX_BEAMS = 65_536
"""In one scan, from any kind of log."""


class Mount(NamedTuple):
    """The lidar's pose on the base. An upside-down lidar's angles run the other way."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    upside_down: bool = False


@dataclass(frozen=True, slots=True, eq=False)
class Scan:
    """One sweep: any number of beams, in any order, at any angles.

    A range is metres, `inf` for "nothing in range", or NaN for "invalid". Zero and negative ranges
    count as invalid too. Lists are taken for arrays.
    """

    t: float
    """The end of the sweep, which is the moment that the resulting pose describes."""
    angles: Floats
    """Radians, anticlockwise in the lidar's own frame."""
    ranges: Floats
    offsets: Floats | None = None
    """Each beam's time minus `t`, so zero or negative. None if all were taken at once."""
    max_range: float = math.inf
    """How far "nothing in range" reaches, if the lidar reports it."""
    mount: Mount = Mount()  # noqa: RUF009 - a tuple, so safe to share
    odometry: Pose | None = None
    """The wheels' pose at `t`, from a source that pairs the two itself. It overrides interpolation."""

    def __post_init__(self) -> None:
        for name in ("angles", "ranges", "offsets"):
            if (values := getattr(self, name)) is not None and not isinstance(values, np.ndarray):
                object.__setattr__(self, name, np.array(values, float))


@dataclass(frozen=True, slots=True)
class Odometry:
    """The base's pose in the odom frame, as computed from the wheels."""

    t: float
    pose: Pose


@dataclass(frozen=True, slots=True)
class Control:
    """The base's speed and rate of turn, which hold from `t` until the next control."""

    t: float
    v: float
    omega: float


@dataclass(frozen=True, slots=True, eq=False)
class Sightings:
    """The landmarks in one frame of a sensor. An empty frame means that the sensor looked and saw none."""

    t: float
    ranges: Floats
    bearings: Floats
    """Radians, anticlockwise in the sensor's own frame."""
    ids: NDArray[np.int64] | None = None
    """Which landmark each is. Below zero, or None for all, is unknown."""
    mount: Mount = Mount()  # noqa: RUF009 - a tuple, so safe to share
    clear: Floats | None = None
    """How far the view was open in each of some equal sectors, from behind round anticlockwise, as an upright
    sensor has them. A landmark further off was hidden, not missed. None if the sensor cannot tell."""

    def __len__(self) -> int:
        return len(self.ranges)


Reading = Scan | Odometry
