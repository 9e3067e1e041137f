"""A lidar that another program reads, and whose scans it sends."""

from __future__ import annotations

import threading
from collections import Counter, deque

from drivers.device import Clock, DeviceError
from estimator.readings import Scan

_SILENT = 2.0  # seconds
_READ_TIME = 0.1


class PushedLidar:
    description = "the program that sends scans"

    def __init__(self, clock: Clock) -> None:
        self.counters: Counter[str] = Counter()
        self._clock, self._pushed_at = clock, clock()
        self._scans: deque[Scan] = deque(maxlen=4)
        self._arrived = threading.Event()

    def push(self, scan: Scan) -> None:
        """Safe from any thread."""
        self._pushed_at = self._clock()
        self._scans.append(scan)
        self._arrived.set()

    def open(self) -> None:
        """There is nothing to open."""

    def read(self) -> list[Scan]:
        if self._arrived.wait(_READ_TIME):
            self._arrived.clear()
        elif self._clock() - self._pushed_at > _SILENT:
            raise DeviceError('no scans come: with lidar.kind = "socket", a program of yours must send them')
        return [self._scans.popleft() for _ in range(len(self._scans))]

    def close(self) -> None:
        """There is nothing to close."""
