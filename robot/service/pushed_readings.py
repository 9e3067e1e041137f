"""Odometry and scans that clients send. These run on the server's thread."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from drivers.pushed import PushedLidar
from estimator.geometry import Floats, Pose, wrap
from estimator.readings import Odometry, Scan
from maps.support.plausible import ranges_mistake
from piloc.errors import InputError
from robot.server import commands
from robot.server.connection import Connection
from robot.service.drive_control import Lease
from robot.service.input_queue import InputQueue
from robot.settings.sections import Settings

if TYPE_CHECKING:
    from robot.hardware.devices import Hardware


class PushedReadings:
    def __init__(self, inputs: InputQueue, hardware: Hardware | None, settings: Settings) -> None:
        self._inputs, self._hardware = inputs, hardware
        self._takes_odometry = settings.wheels.source == "socket"
        self._wheels = Lease("another client is sending odometry; stop that one first")
        self._lidar = Lease("another client is sending scans; stop that one first")

    def add_odometry(self, client: Connection, asked: commands.WheelPose) -> None:
        if not (self._hardware and self._takes_odometry):
            raise InputError('odometry is taken only on a live robot with wheels.source = "socket"')
        self._wheels.take(client, now := self._hardware.clock())
        self._inputs.put(Odometry(now - asked.age, Pose(asked.x, asked.y, wrap(asked.theta))))

    def add_scan(self, client: Connection, asked: commands.Sweep) -> None:
        if not (self._hardware and isinstance(lidar := self._hardware.lidar, PushedLidar)):
            raise InputError('scans are taken only on a live robot with lidar.kind = "socket"')
        now, angles, ranges = self._hardware.clock(), _numbers(asked.angles), _numbers(asked.ranges)
        if not 0 < len(angles) == len(ranges) <= commands.MAX_BEAMS:
            raise InputError(f"scan: give as many angles as ranges, from 1 to {commands.MAX_BEAMS:,}")
        if not (abs(angles) <= 2 * math.tau).all():
            raise InputError("scan: angles must be radians, within two turns of zero")
        if mistake := ranges_mistake(ranges):
            raise InputError(f"scan: {mistake}")
        self._lidar.take(client, now)
        reach = asked.max_range or math.inf
        ranges[ranges >= reach] = np.inf
        offsets = np.linspace(-asked.duration, 0, len(ranges)) if asked.duration else None
        lidar.push(Scan(now - asked.age, angles, ranges, offsets, reach))

    def on_leave(self, client: Connection) -> None:
        self._wheels.give_up(client)
        self._lidar.give_up(client)


def _numbers(values: bytes | list[float | None]) -> Floats:
    if isinstance(values, list):
        return np.array(values, float)
    if len(values) % 4:
        raise InputError("scan: binary angles and ranges must be little-endian floats of 4 bytes")
    with np.errstate(invalid="ignore"):
        return np.frombuffer(values, "<f4").astype(float)
