"""What both RPLIDAR backends do alike: find the lidar, check its health, and stop it."""

from __future__ import annotations

import time
from abc import abstractmethod

from drivers.device import Clock, DeviceError
from drivers.ports import PORT_FAULTS
from drivers.rplidar.link import Link, connect
from drivers.rplidar.protocol import BAUDS, HEALTH_WARNING
from drivers.spinning.lidar import SpinningLidar
from drivers.spinning.sweeps import Sweeps


class Backend(SpinningLidar):
    def __init__(
        self,
        port: str | None = None,
        baud: int | None = None,
        *,
        wheels_port: str | None = None,
        clock: Clock = time.monotonic,
    ):
        super().__init__("RPLIDAR", port, wheels_port, clock)
        self._bauds: tuple[int, ...] = (baud,) if baud else BAUDS
        self._link: Link | None = None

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
        self._streaming(link.port)

    def close(self) -> None:
        link, self._link, self._port = self._link, None, None
        if link is not None:
            link.close()

    @abstractmethod
    def _start(self, link: Link) -> Sweeps:
        """Sets an idle, healthy lidar scanning."""
