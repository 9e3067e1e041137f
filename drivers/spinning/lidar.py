"""Reads a lidar that is streaming, and notices when it falls silent."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections import Counter

import serial

from drivers import ports
from drivers.device import Clock, DeviceError
from drivers.spinning.sweeps import Sweeps
from estimator.readings import Scan

_SPIN_UP = 6.0
_SCAN_TIMEOUT = 1.5
_READ_TIME = 0.25
# Each wake-up costs CPU, so it sleeps until a turn's last bytes are due, and decodes the turn in one piece.
_MIN_SLEEP, _MAX_SLEEP = 0.002, 0.2
_LATER, _SOONER, _LATEST = 0.001, 0.0003, 0.02  # seconds by which it learns how long those bytes take
_BUFFERED = 2048  # bytes that may gather in a sleep: half of what a Linux terminal holds
_MOST_HELD = 32_768


class SpinningLidar(ABC):
    _sweeps: Sweeps

    def __init__(self, maker: str, port: str | None, wheels_port: str | None, clock: Clock):
        """Ports are paths or globs, and with none it is found by USB id. The wheels' is left alone."""
        self.description = f"{maker} on {port or 'USB'}"
        self.counters: Counter[str] = Counter()
        self.max_sleep = _MAX_SLEEP
        self._pattern, self._wheels_port, self._clock = port, wheels_port, clock
        self._port: serial.Serial | None = None
        self._deadline, self._transit, self._held = 0.0, _MIN_SLEEP, b""

    def read(self) -> list[Scan]:
        if self._port is None:
            raise DeviceError(f"{self.description} is not open")
        port, until = self._port, time.monotonic() + _READ_TIME
        longest = min(self.max_sleep, _BUFFERED * ports.BITS_PER_BYTE / port.baudrate)
        while (left := until - time.monotonic()) > 0:
            due = self._sweeps.time_left(self._clock()) + self._transit
            time.sleep(min(max(due, _MIN_SLEEP), longest))
            self._held += ports.read_waiting(port, left)
            if self._held and (due <= longest or len(self._held) > _MOST_HELD):
                data, self._held = self._held, b""
                scans = self._take(data, self._clock())
                if due > _MIN_SLEEP:
                    self._transit = min(max(self._transit + (-_SOONER if scans else _LATER), 0.0), _LATEST)
                if scans:
                    self._deadline = time.monotonic() + _SCAN_TIMEOUT
                    return scans
            # A pause in this process must not count towards the lidar's timeout.
            if (overrun := time.monotonic() - until) > _READ_TIME:
                self._deadline += overrun
        if time.monotonic() > self._deadline:
            raise DeviceError(
                f"{self.description} sends no scans: "
                "check its power, its cable and the baud rate, and that its head turns"
            )
        return []

    def _streaming(self, port: serial.Serial) -> None:
        self._port, self._deadline, self._held = port, time.monotonic() + _SPIN_UP, b""

    @abstractmethod
    def _take(self, data: bytes, arrival: float) -> list[Scan]:
        """The scans that these bytes complete."""
