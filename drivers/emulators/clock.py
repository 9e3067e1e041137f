"""Simulated time for threads, which runs at any speed but waits for slow threads."""

from __future__ import annotations

import threading
import time


class PacedClock:
    """Runs from 0 at `speed` times real time, but only as far as it has been allowed.

    Time spent waiting is not made up, so on a busy machine it slows down and no deadline is missed.
    """

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._now = self._limit = 0.0
        self._read_at = time.monotonic()
        self._lock = threading.Lock()

    def __call__(self) -> float:
        with self._lock:
            real = time.monotonic()
            self._now = min(self._now + (real - self._read_at) * self.speed, self._limit)
            self._read_at = real
            return self._now

    def allow(self, seconds: float) -> None:
        """Lets it run on for that long from now."""
        self._limit = self() + seconds
