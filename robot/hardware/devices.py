"""The devices that the settings name, each under its supervisor."""

import time
from typing import Any

from drivers.device import Clock, Device
from drivers.pushed import PushedLidar
from drivers.supervisor import Supervisor
from piloc.address import HostPort
from robot.hardware.drivetrain import build_drivetrain
from robot.settings.sections import Settings
from robot.util.log import say, warn


def build_lidar(settings: Settings, clock: Clock = time.monotonic) -> Device:
    """Touches no hardware."""
    lidar, wheels_port = settings.lidar, settings.wheels.port
    if lidar.kind == "hokuyo":
        from drivers.hokuyo import Hokuyo

        address = HostPort.parse(lidar.address) if lidar.address else None
        return Hokuyo(lidar.port, address, wheels_port=wheels_port, clock=clock)
    if lidar.kind == "socket":
        return PushedLidar(clock)
    if lidar.kind in ("ldrobot", "ydlidar"):
        from drivers.streaming import LDRobot, YDLidar

        driver = LDRobot if lidar.kind == "ldrobot" else YDLidar
        return driver(lidar.port, lidar.baud, lidar.model_name, wheels_port=wheels_port, clock=clock)
    from drivers.rplidar import RoboticiaLidar, RPLidar

    if lidar.kind == "roboticia":
        return RoboticiaLidar(lidar.port, lidar.baud, wheels_port=wheels_port, clock=clock)
    return RPLidar(lidar.port, lidar.baud, lidar.mode, wheels_port=wheels_port, clock=clock)


class Hardware:
    def __init__(self, settings: Settings, clock: Clock = time.monotonic) -> None:
        self.clock = clock
        self.lidar = build_lidar(settings, clock)
        self.drivetrain = drivetrain = build_drivetrain(settings.wheels, settings.motors, clock)
        devices = {"lidar": self.lidar, "wheels": drivetrain.device}
        self.sources = [
            Supervisor(name, d, say, warn=warn, clock=clock, pauses=not isinstance(d, PushedLidar))
            for name, d in devices.items()
            if d
        ]

    def health(self) -> dict[str, Any]:
        return {source.name: source.health() for source in self.sources}
