"""A drive held in memory: the scans taken on the move, and the distance and rotation from odometry."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from estimator.calibration.correction import arc_of
from estimator.frontend.intake import MIN_RETURNS, well_formed
from estimator.geometry import Floats, Pose
from estimator.readings import Reading, Scan
from piloc.errors import InputError

MAX_SCANS, MAX_BEAMS, MAX_ODOMETRY = 20_000, 6_000_000, 500_000
_MIN_SCANS = 20
_NEW_CLOCK = 3.0  # seconds; a longer step back is not jitter
_ALLOWANCE, _FASTEST = 1.0, 20.0  # m and m/s past which a step is a glitch, even with the ticks miscounted
_DISORDER = 0.01  # the share of stamps that may step back if the delay is to be fitted


class UnusableDriveError(InputError):
    """The readings were read, but cannot calibrate anything. It does not name their file."""


@dataclass(frozen=True, eq=False)
class Drive:
    scans: list[Scan]
    """None carries odometry of its own, and their stamps are on the clock of `times`."""
    times: Floats
    """Of each odometry reading. They only rise."""
    travel: Floats
    """The metres rolled and radians turned by then, as reported, forwards and left positive."""
    well_timed: bool
    cut_short: bool
    """Whether the readings went on past the limits."""

    @classmethod
    def of(cls, readings: Iterable[Reading]) -> Drive:
        wheels, scans = _Wheels(), list[Scan]()
        seen = beams = disorder = 0
        last_stamp, parked_at, paired, cut_short = -math.inf, None, False, False
        for reading in readings:
            if cut_short := len(scans) >= MAX_SCANS or beams >= MAX_BEAMS or len(wheels) >= MAX_ODOMETRY:
                break
            if not isinstance(reading, Scan):
                # Scans' own poses override these, and are often stale copies of them.
                if not paired:
                    wheels.add(reading.t, reading.pose)
                continue
            if not well_formed(reading):
                continue
            paired = reading.odometry is not None and wheels.add(reading.t, reading.odometry)
            disorder, last_stamp = disorder + (reading.t <= last_stamp), reading.t
            if np.isfinite(reading.ranges).sum() < MIN_RETURNS:
                continue
            seen += 1
            if wheels.pose != parked_at:
                t = wheels.time if paired else reading.t + wheels.clock_shift
                scans.append(replace(reading, t=t, odometry=None))
                beams, parked_at = beams + len(reading.ranges), wheels.pose
        if not len(wheels):
            raise UnusableDriveError(
                "holds no odometry, so there is nothing to compare the lidar with; record with wheels.source "
                "set, or name a bag's topic with bag.odometry"
            )
        if not seen:
            raise UnusableDriveError("holds no usable scan; check the lidar and lidar.mask")
        if len(scans) < _MIN_SCANS:
            raise UnusableDriveError(
                "the wheels report almost no motion; drive for a minute or two, with straights and turns "
                "both ways, and if you did, check the encoders' supply, wires and pins"
            )
        rows = np.reshape(wheels.rows, (-1, 3))
        return cls(scans, rows[:, 0], rows[:, 1:].cumsum(0), disorder <= _DISORDER * seen, cut_short)

    def travel_at(self, times: Floats) -> Floats:
        return np.column_stack([np.interp(times, self.times, column) for column in self.travel.T])


class _Wheels:
    """Order of arrival is trusted over stamps, which step back in real logs."""

    def __init__(self) -> None:
        self.rows = array("d")
        self.pose: Pose | None = None
        self.time, self.clock_shift = -math.inf, 0.0

    def __len__(self) -> int:
        return len(self.rows) // 3

    def add(self, t: float, pose: Pose) -> bool:
        if not math.isfinite(t + sum(pose)):
            return False
        if t + self.clock_shift < self.time - _NEW_CLOCK:
            self.clock_shift = self.time + _NEW_CLOCK - t
        t = max(t + self.clock_shift, self.time + 1e-5)
        step = (self.pose or pose).step_to(pose)
        if math.hypot(step.x, step.y) > _ALLOWANCE + _FASTEST * min(t - self.time, 1.0):
            step = Pose()
        self.rows.extend((t, arc_of(step)[0], step.theta))
        self.pose, self.time = pose, t
        return True
