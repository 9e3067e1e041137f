"""When each sample was taken. The device sends no time, but it samples steadily."""

from __future__ import annotations

import math
import statistics
from collections import deque
from typing import TypeVar

from estimator.geometry import Floats

_Numbers = TypeVar("_Numbers", float, Floats)
_SLOT, _JITTER = 0.125, 0.025
_SLOTS_KEPT, _SLOTS_RECENT = 64, 8


class SampleClock:
    """Fits a line to the earliest arrivals: a read can be late by any amount, but never early."""

    def __init__(self, period: float):
        """`period` is the nominal time between samples, which serves until the true one is known."""
        self.period = period
        self._earliest: deque[tuple[float, float]] = deque(maxlen=_SLOTS_KEPT)
        self._slot_ends = -math.inf
        self._origin = math.inf

    @property
    def settled(self) -> bool:
        return len(self._earliest) > _SLOTS_RECENT

    def time_of(self, numbers: _Numbers) -> _Numbers:
        return self._origin + self.period * numbers

    def observe(self, number: float, latest: float) -> None:
        """That sample was taken no later than this."""
        origin = latest - self.period * number
        if latest >= self._slot_ends:
            self._fit_period()
            self._slot_ends = latest + _SLOT
            self._earliest.append((number, latest))
            self._origin = min(t - self.period * n for n, t in list(self._earliest)[-_SLOTS_RECENT:])
        elif origin < self._earliest[-1][1] - self.period * self._earliest[-1][0]:
            self._earliest[-1] = (number, latest)
            self._origin = min(self._origin, origin)

    def _fit_period(self) -> None:
        points = list(self._earliest)
        if len(points) < 3:
            return
        # A median of short slopes ignores the step that an unnoticed loss leaves.
        lag = min(max(len(points) // 4, 1), 6)
        slopes = [(u - t) / (m - n) for (n, t), (m, u) in zip(points, points[lag:], strict=False) if m > n]
        period = statistics.median(slopes or [self.period])
        strayed = abs(period - self.period) * (points[-1][0] - points[0][0])
        if len(points) >= _SLOTS_RECENT or strayed > _JITTER:
            self.period = period
