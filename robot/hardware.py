"""The devices that the settings name, each under its supervisor."""

from __future__ import annotations

import threading
import time
from typing import Any

from drivers.device import Clock, Device
from drivers.supervisor import Supervisor
from robot.address import HostPort
from robot.drivetrain import build_drivetrain
from robot.inbox import Inbox
from robot.settings import LidarSettings, Settings
from robot.terminal import say


def build_lidar(settings: LidarSettings, clock: Clock = time.monotonic) -> Device:
    """Touches no hardware."""
    if settings.kind == "hokuyo":
        from drivers.hokuyo import Hokuyo

        return Hokuyo(
            settings.port, HostPort.parse(settings.address) if settings.address else None, clock=clock
        )
    from drivers.rplidar import RoboticiaLidar, RPLidar

    if settings.kind == "roboticia":
        return RoboticiaLidar(settings.port, settings.baud, clock=clock)
    return RPLidar(settings.port, settings.baud, settings.mode, clock=clock)


class DeviceSource(Supervisor):
    """A source for the service. A device cannot wait, so a full inbox drops its older readings."""

    def feed(self, inbox: Inbox, stopping: threading.Event) -> None:
        self.run(inbox.put, stopping)


class Hardware:
    def __init__(self, settings: Settings, clock: Clock = time.monotonic) -> None:
        self.clock = clock
        self.lidar = build_lidar(settings.lidar, clock)
        self.drivetrain = drivetrain = build_drivetrain(settings.wheels, settings.motors, clock)
        devices = {"lidar": self.lidar, "wheels": drivetrain.device}
        self.sources = [DeviceSource(name, d, say, clock=clock) for name, d in devices.items() if d]

    def health(self) -> dict[str, Any]:
        return {source.name: source.health() for source in self.sources}
