"""Learns whether a lidar's beams were taken in the order that their times claim.

A sweep that is taken while turning is twisted: its first beams point further round than its last. Matching it
to a sweep at another rate of turn measures that twist, and the twist's sign gives the order.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimator.beams import Beams, duration_of
from estimator.ekf import Belief
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Pose, same_place, wrap
from estimator.models.gauss_newton import Match
from estimator.readings import Scan
from estimator.settings import SensorSettings

MatchPair = Callable[[ScanPoints, ScanPoints, Belief], Match]
"""Matches the second scan to the first, from a prior of the step between them."""

_KEPT, _SPACING = 12, 0.09  # scans, and the least seconds between them
_LONGEST_GAP = 1.0  # seconds over which a rate of turn means anything
_OVERLAP = 1.0, 0.8  # metres and radians within which two scans see much the same
_TWIST = 0.03, 0.4  # radians: the least that shows above the noise, and the most that matching can find
_WORST_MISFIT = 0.4
_FIRST_ANSWER, _ENOUGH, _MAX_MATCHES = 4, 24, 100  # measurements, measurements, and attempts at them
_REVERSED = -0.4  # the mean twist as a share of the claimed one, which is 1 if that is right


class _Sweep(NamedTuple):
    scan: Scan
    pose: Pose
    rate: float = 0.0


class SweepDirection:
    def __init__(self, sensor: SensorSettings, match: MatchPair) -> None:
        self._limits, self._match = (sensor.min_range, sensor.max_range), match
        self._sweeps: deque[_Sweep] = deque(maxlen=_KEPT)
        self._shares: list[float] = []
        self._matches = 0

    @property
    def reversed(self) -> bool:
        return len(self._shares) >= _FIRST_ANSWER and sum(self._shares) < _REVERSED * len(self._shares)

    @property
    def settled(self) -> bool:
        return len(self._shares) >= _ENOUGH or self._matches >= _MAX_MATCHES

    def add(self, scan: Scan, pose: Pose) -> None:
        """`pose` is the base's in the middle of the sweep, which is the same whichever way that ran."""
        sweeps = self._sweeps
        gap = scan.t - sweeps[-1].scan.t if sweeps else _SPACING
        if 0 <= gap < _SPACING:
            return
        if not 0 < gap < _LONGEST_GAP:
            sweeps.clear()
        sweeps.append(_Sweep(scan, pose))
        if len(sweeps) < 3:
            return
        before, middle, after = sweeps[-3], sweeps[-2], sweeps[-1]
        rate = wrap(after.pose.theta - before.pose.theta) / (after.scan.t - before.scan.t)
        sweeps[-2] = middle = middle._replace(rate=rate)
        if near := [each for each in list(sweeps)[1:-2] if same_place(each.pose, middle.pose, *_OVERLAP)]:
            self._compare(max(near, key=lambda each: abs(each.rate - rate)), middle)

    def _compare(self, earlier: _Sweep, later: _Sweep) -> None:
        claimed = (earlier.rate - later.rate) * duration_of(later.scan)
        if not _TWIST[0] < abs(claimed) < _TWIST[1]:
            return
        self._matches += 1
        prior = Belief.around(earlier.pose.step_to(later.pose), 0.1, 0.1)
        match = self._match(self._as_taken(earlier.scan), self._as_taken(later.scan), prior)
        if match.misfit < _WORST_MISFIT and abs(match.twist) < 2 * abs(claimed):
            self._shares.append(min(max(match.twist / claimed, -1.0), 1.0))

    def _as_taken(self, scan: Scan) -> ScanPoints:
        """With each beam's time, and no de-skewing."""
        return ScanPoints.of(Beams(scan, *self._limits, lambda offsets: np.zeros((len(offsets), 3))))


def reverse_sweep(scan: Scan) -> Scan:
    """The same beams over the same time, taken in the opposite order."""
    return scan if scan.offsets is None else replace(scan, offsets=-duration_of(scan) - scan.offsets)
