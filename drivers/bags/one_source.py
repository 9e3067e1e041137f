"""Keeps one of two programs that both send the same odometry, as a wheel driver and a filter often do.

Nothing in a message says whose it is. But the two drift apart, and each continues its own track.
"""

from __future__ import annotations

import math
from collections import deque

from estimator.geometry import Pose
from estimator.readings import Odometry

_APART = 0.04  # metres plus radians off the first track, at which a second may begin
_SPEED_WINDOW = 0.08  # seconds
_SILENT = 0.6  # seconds after which a track has ended
_RETURNS = 4  # times back to the first track, which one source would not make


class OneSource:
    def __init__(self) -> None:
        self.dropped = 0
        self._track: deque[Odometry] = deque(maxlen=64)
        self._offset: Pose | None = None  # from the first track's frame to the second's
        self._second, self._returns = Odometry(-math.inf, Pose()), 0
        self._steady = False  # Jitter in one source's stamps also leaves the track, but by no steady offset.

    def keeps(self, reading: Odometry) -> bool:
        """True for all until there clearly are two, and then for those of the first."""
        track = self._track
        if not math.isfinite(reading.t + sum(reading.pose)):
            return True
        if track and abs(reading.t - track[-1].t) > _SILENT:
            track.clear()
        if not track or abs(reading.t - self._second.t) > 3 * _SILENT:
            self._offset, self._returns = None, 0
        expected = self._expected(reading.t) if track else reading.pose
        off = _gap(expected, reading.pose)
        if off <= (_gap(self._offset.compose(expected), reading.pose) if self._offset else _APART):
            if self._offset and self._steady and self._second.t >= track[-1].t:
                self._returns += _gap(self._offset.compose(expected), expected) > _APART
            track.append(reading)
            return True
        self._steady = bool(self._offset and _gap(self._offset.compose(expected), reading.pose) < off / 2)
        before, self._second = self._second, reading
        if (
            self._offset
            and before.pose != reading.pose
            and track[0].pose == track[-1].pose
            and len(track) > 2
        ):
            # The first never moves, as a forgotten static transform does not, so the two change places.
            self._offset, self._second = expected.compose(reading.pose.inverse()), track[-1]
            self._track = deque([before, reading], track.maxlen)
            return True
        self._offset = reading.pose.compose(expected.inverse())
        self.dropped += self._returns >= _RETURNS
        return self._returns < _RETURNS

    def _expected(self, t: float) -> Pose:
        last = self._track[-1]
        earlier = next((each for each in reversed(self._track) if last.t - each.t >= _SPEED_WINDOW), None)
        if earlier is None:
            return last.pose
        share = (t - last.t) / (last.t - earlier.t)
        return last.pose.compose(Pose(*(share * part for part in earlier.pose.step_to(last.pose))))


def _gap(a: Pose, b: Pose) -> float:
    x, y, theta = a.step_to(b)
    return math.hypot(x, y) + abs(theta)
