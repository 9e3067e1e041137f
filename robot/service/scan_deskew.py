"""Recently published poses, used to de-skew a scan for display."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from estimator.estimate import Estimate, Status
from estimator.geometry import between, compose, wrap
from estimator.readings import Scan

_LENGTH = 128  # a slow lidar's sweep, at the highest rate of odometry


class PoseHistory:
    def __init__(self) -> None:
        self._poses: deque[tuple[float, float, float, float]] = deque(maxlen=_LENGTH)
        self._jumps = 0

    def add(self, estimate: Estimate) -> None:
        poses = self._poses
        if estimate.jumps != self._jumps or estimate.status is Status.SEARCHING:
            poses.clear()
        self._jumps = estimate.jumps
        if estimate.pose is None or not math.isfinite(estimate.t):
            return
        while poses and poses[-1][0] >= estimate.t:  # Odometry often runs ahead of a scan.
            poses.pop()
        poses.append((estimate.t, *estimate.pose))

    def deskewed(self, scan: Scan) -> Scan:
        """The returns as the lidar would have seen them from where it was at the end of the sweep."""
        angles, ranges, offsets = scan.angles, scan.ranges, scan.offsets
        if len(self._poses) < 2 or offsets is None or not offsets.shape == angles.shape == ranges.shape:
            return scan
        times, x, y, theta = np.transpose(self._poses)
        moments = scan.t + np.append(np.nan_to_num(offsets), 0.0)
        bases = np.column_stack([np.interp(moments, times, part) for part in (x, y, np.unwrap(theta))])
        side = -1 if scan.mount.upside_down else 1
        with np.errstate(invalid="ignore", over="ignore"):
            lidars = compose(bases, scan.mount[:3])
            x, y, turn = between(lidars[-1], lidars[:-1]).T
            x, y = x + ranges * np.cos(turn + side * angles), y + ranges * np.sin(turn + side * angles)
            moved = (ranges > 0) & np.isfinite(x + y)
            angles = np.where(moved, angles + wrap(side * np.arctan2(y, x) - angles), angles)
            return replace(scan, angles=angles, ranges=np.where(moved, np.hypot(x, y), ranges), offsets=None)
