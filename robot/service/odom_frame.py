"""The robot's motion in a frame that never jumps, whatever the estimator and the map do."""

from __future__ import annotations

import math

from estimator.frontend.drift import Drift
from estimator.frontend.odometry_history import OdometryHistory
from estimator.geometry import Pose, new_pose, wrap

_WINDOW = 0.04  # seconds; over less, the encoders' ticks would show in the speed
_SILENT = 1.0  # seconds


class OdomFrame:
    """It follows the wheels, less their drift. With no wheels it follows the scans."""

    def __init__(self) -> None:
        self._reported, self._history = OdometryHistory(), OdometryHistory()
        self._gap = 0.0

    def add_wheels(self, t: float, pose: Pose, drift: Drift) -> None:
        reported = self._reported
        before = reported.newest if t - reported.newest_time <= _SILENT else None
        reported.add(t, pose)
        if reported:
            self.add_step(t, drift.corrected(before.step_to(reported.newest)) if before else Pose())

    def add_step(self, t: float, step: Pose) -> None:
        if math.isfinite(t):
            if not self._is_live(t):  # What was missed in a pause would be a jump.
                step = self._history.step(self._history.newest_time, t)
            self._gap += 0.2 * (min(abs(t - self._history.newest_time), _SILENT / 2) - self._gap)
            self._history.add_step(t, step)

    def at(self, t: float) -> Pose:
        """It is extrapolated a little way past the readings, and stays there."""
        history = self._history
        if not history:
            return Pose()
        x, y, theta = history.at(t)
        return new_pose((x, y, wrap(theta)))

    def speeds(self, t: float) -> tuple[float, float]:
        """Forwards in m/s, and anticlockwise in rad/s."""
        if not self._is_live(t):
            return 0.0, 0.0
        end, window = min(t, self._history.newest_time), max(_WINDOW, self._gap)
        before, now = (
            self._history.step(end - 2 * window, end - window),
            self._history.step(end - window, end),
        )
        return _speed(before.x, now.x) / window, _speed(before.theta, now.theta) / window

    def _is_live(self, t: float) -> bool:
        return t - self._history.newest_time < max(3 * self._gap, 0.2)


def _speed(before: float, now: float) -> float:
    """At the end of the second of two windows. A robot that stops does not go on into reverse."""
    ahead = now + (now - before) / 2
    return ahead if ahead * now > 0 else 0.0
