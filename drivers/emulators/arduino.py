"""The ros_arduino_bridge firmware, on the simulated robot's wheels."""

from __future__ import annotations

import math
import re
import time
from pathlib import Path

from drivers.device import Clock
from drivers.emulators.line import Line
from drivers.sim.simulation import Simulation
from drivers.wheels.arduino import FRAME_RATE
from drivers.wheels.counts import signed32
from drivers.wheels.kinematics import Wheels, base_speeds

_AUTO_STOP = 2.0
_LONGEST_REQUEST = 64


class ArduinoEmulator(Line):
    """`wheels` are the true ones. The autopilot drives until the first `m` request that is not a stop."""

    def __init__(
        self,
        sim: Simulation,
        folder: Path | str,
        wheels: Wheels,
        *,
        baud: int = 57600,
        clock: Clock = time.monotonic,
    ):
        super().__init__(folder, "wheels", baud, clock=clock)
        self.speeds = (0, 0)
        """The PID loop's targets, in ticks a frame."""
        self.auto_stop = _AUTO_STOP
        self._sim, self._wheels = sim, wheels
        self._request = b""
        self._offsets = (0, 0)
        self._in_charge = False
        self._now = self._commanded = self._awake = 0.0

    def power_on(self) -> None:
        self.reboot()

    def reboot(self, seconds: float = 0.0) -> None:
        """As in a brown-out: the port stays, but the board ignores input for a while and resets."""
        with self.lock:
            self.set_counts(0, 0)
            self._request, self._awake = b"", self._now + seconds
            self._set_speeds(0, 0)

    def set_counts(self, first: int, second: int) -> None:
        with self.lock:
            self.tick(self.clock())
            turned = self._turned()
            self._offsets = (first - turned[0], second - turned[1])

    def unplug(self) -> None:
        with self.lock:
            super().unplug()
            self._set_speeds(0, 0)

    def tick(self, now: float) -> None:
        self._now = now
        self._sim.advance_to(now)
        if any(self.speeds) and now - self._commanded > self.auto_stop:
            self._set_speeds(0, 0)

    def receive(self, data: bytes) -> None:
        if self._now < self._awake:
            return
        *requests, rest = (self._request + data).split(b"\r")
        self._request = rest[:_LONGEST_REQUEST]
        for request in requests:
            self.send(self._answer(request) + b"\r\n")

    def _answer(self, request: bytes) -> bytes:
        word, first, second, *_ = (*request.split(b" "), b"", b"")
        # The firmware keeps only the last character before the first space.
        match word[-1:]:
            case b"b":
                return b"%d" % self.baud
            case b"e":
                counts = zip(self._turned(), self._offsets, strict=True)
                return b"%d %d" % tuple(signed32(turned + offset) for turned, offset in counts)
            case b"m":
                self._commanded = self._now
                self._set_speeds(_atoi(first), _atoi(second))
            case b"r":
                self.set_counts(0, 0)
            case b"u":
                pass
            case _:
                return b"Invalid Command"
        return b"OK"

    def _turned(self) -> tuple[int, int]:
        first, second = self._wheels.ticks(*self._sim.wheel_travel_at(self._now))
        return math.floor(first), math.floor(second)

    def _set_speeds(self, first: int, second: int) -> None:
        self._in_charge |= bool(first or second)
        if self._in_charge:
            rims = self._wheels.travel(first * FRAME_RATE, second * FRAME_RATE)
            self._sim.drive(*base_speeds(*rims, self._sim.chassis.track))
        self.speeds = (first, second)


def _atoi(text: bytes) -> int:
    match = re.match(rb"-?\d{1,9}", text)
    return int(match[0]) if match else 0
