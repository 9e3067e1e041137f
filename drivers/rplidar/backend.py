"""What both RPLIDAR backends do alike: find the lidar, pace the reads, notice silence, and stop."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections import Counter

from drivers import ports
from drivers.device import Clock, DeviceError
from drivers.rplidar.link import PORT_FAULTS, Link, connect
from drivers.rplidar.protocol import BAUDS, HEALTH_WARNING
from drivers.rplidar.sweeps import Sweeps
from estimator.readings import Scan

_SPIN_UP = 6.0
_SCAN_TIMEOUT = 1.5
_READ_TIME = 0.1
# Long sleeps save CPU, and short ones near the end of a turn reduce latency.
_MIN_SLEEP, _MAX_SLEEP = 0.002, 0.02


class Backend(ABC):
    _sweeps: Sweeps

    def __init__(
        self,
        port: str | None = None,
        baud: int | None = None,
        *,
        wheels_port: str | None = None,
        clock: Clock = time.monotonic,
    ):
        """Ports are paths or globs. The wheels' is left alone. A `port` or `baud` of None is detected."""
        self.description = f"RPLIDAR on {port or 'USB'}"
        self.counters: Counter[str] = Counter()
        self.max_sleep = _MAX_SLEEP
        self._pattern, self._wheels_port, self._clock = port, wheels_port, clock
        self._bauds: tuple[int, ...] = (baud,) if baud else BAUDS
        self._link: Link | None = None
        self._deadline = 0.0

    def open(self) -> None:
        self.close()
        self._link = link = connect(self._pattern, self._bauds, self._wheels_port)
        self._bauds = tuple(sorted(self._bauds, key=lambda baud: baud != link.port.baudrate))
        self.description = f"RPLIDAR {link.info.name} on {link.port.port}"
        try:
            if link.check_health() == HEALTH_WARNING:
                self.counters["health_warnings"] += 1
            self._sweeps = self._start(link)
        except PORT_FAULTS as error:
            self.close()
            if isinstance(error, DeviceError):
                raise
            raise DeviceError(f"{self.description} has gone: check its cable and its power") from error
        self._deadline = time.monotonic() + _SPIN_UP

    def read(self) -> list[Scan]:
        if self._link is None:
            raise DeviceError(f"{self.description} is not open")
        port, until = self._link.port, time.monotonic() + _READ_TIME
        while (left := until - time.monotonic()) > 0:
            time.sleep(min(max(self._sweeps.time_left(self._clock()), _MIN_SLEEP), self.max_sleep))
            data = ports.read_waiting(port, left)
            if data and (scans := self._take(data, self._clock())):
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

    def close(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()

    @abstractmethod
    def _start(self, link: Link) -> Sweeps:
        """Sets an idle, healthy lidar scanning."""

    @abstractmethod
    def _take(self, data: bytes, arrival: float) -> list[Scan]:
        """The scans that these bytes complete."""
