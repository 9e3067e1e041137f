"""Turns a Hokuyo's stamps into times on our own clock."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from drivers.hokuyo.scip import STAMP_WRAP

_WINDOW = 5.0
"""Seconds in which at least one scan can be expected to arrive without queueing."""
_GREATEST_DRIFT = 500e-6
"""Ten times a poor crystal's. A busy computer can therefore shift the times only slowly."""
_TOLERANCE = 0.1
"""Seconds by which a stamp may seem to follow its own arrival before it is rejected."""
_LONGEST_DELAY = 1.5  # seconds from the first scan's stamp to its arrival
_DISAGREEMENTS = 3  # first scans outside those limits, before their arrival sets the offset


class RoundTrip(NamedTuple):
    asked: float
    stamp: int
    answered: float


class SensorClock:
    """The quickest round trip gives the offset.

    The sensor cannot be asked the time while it scans. But the shortest delay of its scans is a constant
    of the link, so whatever that delay seems to gain or lose is the clocks' drift.
    """

    def __init__(self, trips: Iterable[RoundTrip]) -> None:
        asked, self._stamp, answered = min(trips, key=lambda trip: trip.answered - trip.asked)
        self._time = (asked + answered) / 2
        self._window_began = self._time
        self._shortest = math.inf
        self._link_delay: float | None = None
        self._pending = 0.0
        self._started, self._disagreements = False, 0

    def time_of(self, stamp: int, arrived: float, sweep: float = 0.0) -> float | None:
        """`sweep` is how long a scan takes. None for a stamp that repeats, steps back or is too late."""
        half = STAMP_WRAP // 2
        elapsed = ((stamp - self._stamp + half) % STAMP_WRAP - half) / 1000
        if not self._started and not -_TOLERANCE < arrived - self._time - elapsed < _LONGEST_DELAY:
            # Some units may stamp scans by another clock than the one that they report.
            self._disagreements += 1
            if self._disagreements < _DISAGREEMENTS:
                return None
            self._stamp, self._time, self._window_began, elapsed = stamp, arrived - sweep, arrived, 0.0
        # The first scan's turn may have begun before the clock was read.
        if elapsed <= (0 if self._started else -1) or self._time + elapsed > arrived + _TOLERANCE:
            return None
        correction = math.copysign(min(abs(self._pending), abs(elapsed) * _GREATEST_DRIFT), self._pending)
        self._pending -= correction
        self._stamp, self._time, self._started = stamp, self._time + elapsed + correction, True
        self._follow_drift(arrived - self._time - self._pending)
        return self._time

    def _follow_drift(self, delay: float) -> None:
        self._shortest = min(self._shortest, delay)
        if self._time - self._window_began >= _WINDOW:
            if self._link_delay is None:
                self._link_delay = self._shortest
            self._pending += self._shortest - self._link_delay
            self._window_began, self._shortest = self._time, math.inf
