"""Learns how late the lidar's stamps are against the wheels': the shift at which their turns agree best."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from estimator.frontend.odometry_history import OdometryHistory
from estimator.geometry import Floats, wrap

_DELAYS = np.arange(-30, 51) / 100  # seconds; wheels that are any later cannot be extrapolated
_NONE = int(abs(_DELAYS).argmin())
_BATCH = 0.5  # seconds of scans that are compared at once
_LONGEST_GAP = 1.0  # seconds
_TURNING = 0.01  # radians in a step
_STEERING = 0.2  # rad/s; less may only be correcting a slip, which follows it and so looks like a delay
_OUTLIER = 0.1  # radians of disagreement in a step, beyond which it is a slip
_FIRST_ANSWER, _ENOUGH = 15, 200  # steps with a turn
_NOISE = 0.002  # radians in a step; a smaller disagreement is not worth explaining
# The share of the squared disagreement that a delay may leave, and the standard errors by which it must gain.
_ADOPT, _KEEP = (0.6, 2.5), (0.8, 1.5)


class WheelDelay:
    def __init__(self, history: OdometryHistory) -> None:
        self.seconds = 0.0
        self._history, self._next_answer = history, float(_FIRST_ANSWER)
        self._waiting: list[tuple[float, float]] = []
        self._by_scans, self._by_wheels = np.empty(0), np.empty((0, len(_DELAYS)))

    @property
    def settled(self) -> bool:
        return len(self._by_scans) >= _ENOUGH

    def add(self, t: float, heading: float) -> None:
        """A heading from scan matching, at a time on the lidar's clock."""
        waiting = self._waiting
        if waiting and not 0 < t - waiting[-1][0] < _LONGEST_GAP:
            waiting.clear()
        waiting.append((t, heading))
        # Late wheels have not yet reported the newest turns.
        covered = min(self._history.newest_time, t) + _DELAYS[0]
        ready = [row for row in waiting if row[0] <= covered] if covered - waiting[0][0] > _BATCH else []
        if len(ready) > 1:
            del waiting[: len(ready) - 1]
            if any(abs(wrap(b[1] - a[1])) > _TURNING for a, b in pairwise(ready)):
                self._compare(*np.transpose(ready))

    def interrupt(self) -> None:
        """The next heading does not follow from the last, or the wheels were silent."""
        self._waiting.clear()

    def _compare(self, times: Floats, headings: Floats) -> None:
        by_scans = wrap(np.diff(headings))
        by_wheels = np.diff(self._history.headings(times[:, None] - _DELAYS), axis=0)
        turning = (abs(by_scans) > _TURNING) & np.isfinite(by_wheels).all(1)
        turning &= abs(by_wheels).max(1) > _STEERING * np.diff(times)
        if not turning.any():
            return
        self._by_scans = np.append(self._by_scans, by_scans[turning])
        self._by_wheels = np.vstack([self._by_wheels, by_wheels[turning]])
        if len(self._by_scans) >= self._next_answer:
            self._next_answer = min(1.1 * len(self._by_scans), _ENOUGH)  # Less would hardly change it.
            self.seconds = _best_delay(self._by_scans, self._by_wheels, _KEEP if self.seconds else _ADOPT)


def _best_delay(by_scans: Floats, by_wheels: Floats, needed: tuple[float, float]) -> float:
    """Each delay has its own gain, since wheels may also misjudge the size of every turn."""
    gains = by_scans @ by_wheels / (np.square(by_wheels).sum(0) + 1e-12)
    costs = np.minimum(np.square(by_scans[:, None] - gains * by_wheels), _OUTLIER**2) + _NOISE**2
    best = int(costs.sum(0).argmin())
    gained = costs[:, _NONE] - costs[:, best]
    large = costs[:, best].sum() < needed[0] * costs[:, _NONE].sum()
    significant = gained.mean() * np.sqrt(len(gained)) > needed[1] * gained.std()
    inside = 0 < best < len(_DELAYS) - 1 and abs(best - _NONE) > 1
    return float(_DELAYS[best]) if large and significant and inside else 0.0
