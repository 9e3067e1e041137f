"""Plays stamped readings at the pace of their stamps."""

import math
import threading
import time
from collections.abc import Callable, Iterable

from estimator.readings import Reading

LONGEST_PAUSE_S = 3.0
"""A longer gap between stamps is cut to this, and a longer step back is a new clock."""


class Timetable:
    """Turns stamps with jitter, gaps and restarts into a playback time that never goes back."""

    def __init__(self) -> None:
        self.latest: float | None = None
        self._played = 0.0

    def due(self, stamp: float) -> float:
        if not math.isfinite(stamp):
            return self._played
        step = 0.0 if self.latest is None else stamp - self.latest
        if not -LONGEST_PAUSE_S <= step < 0:
            self.latest = stamp
        self._played += min(max(step, 0.0), LONGEST_PAUSE_S)
        return self._played


class LogPlayback:
    """Stands in for the hardware."""

    def __init__(self, readings: Iterable[Reading], speed: float = 1.0) -> None:
        self.sources = [self]
        self._readings, self._speed = readings, speed
        self._pause: tuple[float, float, float] | None = None

    def clock(self) -> float | None:
        """The time on the readings' clock. It never passes the next reading, however late that is."""
        if self._pause is None:
            return None
        began, first, last = self._pause
        return min(first + (time.monotonic() - began) * self._speed, last)

    def run(self, deliver: Callable[[Reading], None], stopping: threading.Event) -> None:
        timetable, started = Timetable(), time.monotonic()
        for reading in self._readings:
            before = timetable.latest
            due = started + timetable.due(reading.t) / self._speed
            if before is not None and timetable.latest is not None:
                self._pause = (time.monotonic(), before, max(before, timetable.latest))
            if stopping.wait(max(due - time.monotonic(), 0.0)):
                return
            deliver(reading)
