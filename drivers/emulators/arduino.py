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
_KP, _KD, _KO, _FULL_POWER = 20, 12, 50, 255
_MOTOR_LAG = 0.08  # seconds
_MOST_FRAMES = 300  # in one tick


class Wheel:
    """One motor and its encoder, under the firmware's PID loop."""

    def __init__(self) -> None:
        self.encoder = 1
        """-1 if its A and B wires are swapped, and 0 if it is unplugged."""
        self.blocked = False
        self.power = self.count = self._turned = self._input = 0
        self.speed = self._position = 0.0  # in ticks, for a frame

    def frame(self, target: int | None, full_speed: float) -> None:
        before = math.floor(self._position)
        self._position += self.speed
        ticks = self.encoder * (math.floor(self._position) - before)
        if target is not None:
            # The output accumulates, so an error that never shrinks ends at full power.
            change = int((_KP * (target - ticks) - _KD * (ticks - self._input)) / _KO)
            self.power = max(-_FULL_POWER, min(_FULL_POWER, self.power + change))
        self._input = ticks
        wanted = self.power / _FULL_POWER * full_speed
        self.speed += (wanted - self.speed) * (1 - math.exp(-1 / FRAME_RATE / _MOTOR_LAG))
        self.speed *= not self.blocked

    def follow(self, turned: int) -> None:
        """Takes the simulated wheel's true position, in ticks."""
        self.count, self._turned = signed32(self.count + self.encoder * (turned - self._turned)), turned


class ArduinoEmulator(Line):
    """`wheels` are the true ones. The autopilot drives until the first `m` request that is not a stop."""

    def __init__(
        self,
        sim: Simulation,
        folder: Path | str,
        wheels: Wheels,
        *,
        baud: int = 57600,
        full_speed: float = 0.6,
        clock: Clock = time.monotonic,
    ):
        super().__init__(folder, "wheels", baud, clock=clock)
        self.speeds = (0, 0)
        """The PID loop's targets, in ticks a frame."""
        self.auto_stop = _AUTO_STOP
        self._sim, self._wheels = sim, wheels
        self._request = b""
        self.motors = Wheel(), Wheel()
        self.bootloader = 0.0
        """Seconds without a byte that it needs after power-on, as a Mega does."""
        self._full_speed, self._frame_due = full_speed / wheels.tick / FRAME_RATE, 0.0
        self._in_charge = False
        self._now = self._commanded = self._awake = 0.0

    def power_on(self) -> None:
        self.reboot(self.bootloader)

    def reboot(self, seconds: float = 0.0) -> None:
        """As in a brown-out: the port stays, but the board ignores input for a while and resets."""
        with self.lock:
            self.set_counts(0, 0)
            self._request, self._awake = b"", self._now + seconds
            self._set_speeds(0, 0)

    def set_counts(self, first: int, second: int) -> None:
        with self.lock:
            self.tick(self.clock())
            self.motors[0].count, self.motors[1].count = first, second

    def unplug(self) -> None:
        with self.lock:
            super().unplug()
            self._set_speeds(0, 0)

    def tick(self, now: float) -> None:
        self._now = now
        self._frame_due = max(self._frame_due, now - _MOST_FRAMES / FRAME_RATE)
        while self._frame_due <= now:
            self._sim.advance_to(self._frame_due)
            self._frame()
            self._frame_due += 1 / FRAME_RATE
        self._sim.advance_to(now)
        for motor, turned in zip(self.motors, self._turned(), strict=True):
            motor.follow(turned)
        if any(self.speeds) and now - self._commanded > self.auto_stop:
            self._set_speeds(0, 0)

    def receive(self, data: bytes) -> None:
        if self._now < self._awake:
            self._awake = max(self._awake, self._now + self.bootloader)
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
                return b"%d %d" % tuple(motor.count for motor in self.motors)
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
        if not (first or second):
            self.motors[0].power = self.motors[1].power = 0
        self.speeds = (first, second)

    def _frame(self) -> None:
        if self._in_charge:
            for motor, target in zip(self.motors, self.speeds, strict=True):
                motor.frame(target if any(self.speeds) else None, self._full_speed)
            rims = self._wheels.travel(*(motor.speed * FRAME_RATE for motor in self.motors))
            self._sim.drive(*base_speeds(*rims, self._sim.chassis.track))


def _atoi(text: bytes) -> int:
    match = re.match(rb"-?\d{1,9}", text)
    return int(match[0]) if match else 0
