"""An RPLIDAR on a pty. A pty has no DTR wire, so a motor that obeys only DTR always turns."""

from __future__ import annotations

import math
import struct
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.device import Clock
from drivers.emulators.line import Line
from drivers.emulators.optics import measure, triangulate
from drivers.emulators.rplidar_packets import encode, trail_of
from drivers.ports import BITS_PER_BYTE
from drivers.rplidar import protocol
from drivers.rplidar.packets import DENSE, EXPRESS, LAYOUTS, STANDARD, ULTRA, ULTRA_DENSE, Layout
from drivers.rplidar.protocol import Command, Info, Key, Mode
from drivers.sim.simulation import Simulation
from drivers.spinning.sweeps import FILTER_DELAY

_SPIN_UP, _REBOOT, _LONGEST_CATCH_UP = 0.2, 0.3, 1.0


class Model(NamedTuple):
    info: Info
    baud: int
    rate: float
    motor: Command | None
    modes: list[Mode]
    """The last is the typical one."""


def _model(
    code: int,
    firmware: tuple[int, int],
    baud: int,
    motor: Command | None,
    max_range: float,
    **modes: tuple[Layout, float],
) -> Model:
    listed = [
        Mode(name, number, layout.reply_type, microseconds / 1e6, max_range)
        for number, (name, (layout, microseconds)) in enumerate(modes.items())
    ]
    return Model(Info(code, firmware, 7, "00" * 16), baud, 5.5 if code < 0x20 else 10.0, motor, listed)


_SLOW = {"Standard": (STANDARD, 508), "Express": (EXPRESS, 254)}
_FAST = {"Standard": (STANDARD, 252), "Express": (EXPRESS, 126)}
MODELS = {
    "A1": _model(0x18, (1, 29), 115200, None, 12, **_SLOW, Sensitivity=(ULTRA, 127)),
    "A1-1.20": _model(0x18, (1, 20), 115200, None, 12, **_SLOW),
    "A1-1.15": _model(0x18, (1, 15), 115200, None, 6, Standard=(STANDARD, 508)),
    "A2": _model(0x28, (1, 24), 115200, Command.PWM, 12, **_SLOW, Sensitivity=(ULTRA, 127)),
    "A3": _model(0x31, (1, 27), 256000, Command.PWM, 25, **_FAST, Sensitivity=(ULTRA, 63)),
    "C1": _model(0x41, (1, 2), 460800, None, 16, Standard=(STANDARD, 200), DenseBoost=(DENSE, 200)),
    "S1": _model(0x61, (1, 28), 256000, Command.RPM, 40, Standard=(STANDARD, 244), DenseBoost=(DENSE, 108)),
    "S2": _model(
        0x71, (1, 1), 1000000, Command.RPM, 30, Standard=(STANDARD, 62.5), DenseBoost=(DENSE, 31.25)
    ),
    "S3": _model(
        0x81, (1, 1), 1000000, Command.RPM, 40, Standard=(STANDARD, 62.5), DenseBoost=(ULTRA_DENSE, 31.25)
    ),
}


class RPLidarEmulator(Line):
    """`clock` is the simulation's time. The model sets the rates, and the simulation's lidar the noise."""

    def __init__(self, sim: Simulation, folder: Path | str, model: str = "A1", *, clock: Clock):
        self.sim, self.model = sim, MODELS[model]
        super().__init__(folder, "rplidar", self.model.baud, clock=clock)
        self.requests: deque[tuple[int, bytes]] = deque(maxlen=1000)
        self.drift = 0.0
        """By what fraction the time between samples exceeds the advertised one, from the next scan on."""
        self._health, self._lasting = 0, False
        self.power_on()

    def power_on(self) -> None:
        self.mode: Mode | None = None
        self.spinning = self.model.motor is None
        self._received = b""
        self._carried: tuple[float, int] | None = None
        self._boots_at: float | None = None

    def fail(self, *, lasting: bool = False) -> None:
        """A protection stop, which a reset clears unless it is lasting."""
        with self.lock:
            self._health, self._lasting, self.mode = protocol.HEALTH_ERROR, lasting, None

    def receive(self, data: bytes) -> None:
        self._received += data
        while len(received := b"".join(self._received.partition(protocol.REQUEST)[1:])) >= 2:
            size = 4 + sum(received[2:3]) if received[1] & protocol.HAS_PAYLOAD else 2
            if len(received) < size:
                break
            command, payload, self._received = received[1], received[3 : size - 1], received[size:]
            known = command in list(Command)
            if (
                known
                and self._boots_at is None
                and protocol.request(Command(command), payload) == received[:size]
            ):
                self.requests.append((command, payload))
                self._execute(Command(command), payload)
        self._received = received

    def tick(self, now: float) -> None:
        self.sim.advance_to(now)
        if self._boots_at is not None and now >= self._boots_at:
            self._boots_at, info = None, self.model.info
            version = f"Firmware Ver {info.firmware[0]}.{info.firmware[1]:02} - rtm, HW Ver {info.hardware}"
            self.send(f"RP LIDAR System.\r\n{version}\r\nModel: {info.model:X}\r\n".encode())
        if self.mode is None:
            return
        if not self.spinning:
            self._next_sample, self._carried = now + _SPIN_UP, None
            return
        layout = LAYOUTS[self.mode.reply_type]
        span = layout.samples * self._period
        if (behind := now - _LONGEST_CATCH_UP - self._next_sample) > 0:
            self._next_sample, self._carried = self._next_sample + math.ceil(behind / span) * span, None
        ready = self._next_sample + span + (FILTER_DELAY - 1) * self._period
        # Packets go out once they would have crossed the wire whole, so that none arrives early.
        count = math.floor((now - layout.size * BITS_PER_BYTE / self.baud - ready) / span) + 1
        if count > 0:
            self.send(self._packets(layout, count), at=ready)
            self._next_sample += count * span

    def _packets(self, layout: Layout, count: int) -> bytes:
        times = self._next_sample + self._period * np.arange(count * layout.samples + 1)
        heads = 360 * self.model.rate * times
        reach = self.model.modes[0].max_range
        if self.model.info.series < 4:
            found, lead = triangulate(
                self.sim, times, heads, reach, lambda d: -trail_of(layout, d.astype(int))
            )
        else:
            found, lead = measure(self.sim, times, heads, reach), np.zeros(len(times))
        millimetres, trail = found.astype(np.int64), -lead
        if self._carried is not None:
            trail[0], millimetres[0] = self._carried
        first, self._carried = self._carried is None, (trail[-1], millimetres[-1])
        return encode(layout, heads, trail, millimetres, first=first)

    def _execute(self, command: Command, payload: bytes) -> None:
        info, modes = self.model.info, self.model.modes
        if command in (Command.PWM, Command.RPM):
            if command is self.model.motor:
                self.spinning = any(payload)
            return
        self.mode = None
        if command is Command.RESET:
            self.power_on()
            self._boots_at, self._health = self.clock() + _REBOOT, self._health * self._lasting
        elif command is Command.SCAN:
            self._scan(modes[0])
        elif command is Command.EXPRESS and payload and (number := payload[0] or 1) < len(modes):
            self._scan(modes[number])
        elif body := self._answer(command, payload, info):
            self.send(protocol.descriptor(protocol.REPLY_TYPES[command], len(body)) + body)

    def _answer(self, command: Command, payload: bytes, info: Info) -> bytes | None:
        if command is Command.INFO:
            return bytes([info.model, *info.firmware[::-1], info.hardware]) + bytes.fromhex(info.serial)
        if command is Command.HEALTH:
            return struct.pack("<BH", self._health, 0x8001 if self._health else 0)
        if command is Command.SAMPLE_RATE and info.has_express:
            return struct.pack("<HH", *(round(mode.sample_time * 1e6) for mode in self.model.modes[:2]))
        if command is Command.ACCESSORY:
            return struct.pack("<I", self.model.motor is Command.PWM)
        if command is Command.CONFIGURATION and info.has_configuration:
            return payload[:4] + self._setting(payload)
        return None

    def _setting(self, payload: bytes) -> bytes:
        modes = self.model.modes
        mode = modes[min(int.from_bytes(payload[4:6], "little"), len(modes) - 1)]
        values: dict[int, bytes] = {
            Key.WANTED_SPEED: struct.pack("<HH", round(60 * self.model.rate), 660),
            Key.MODE_COUNT: struct.pack("<H", len(modes)),
            Key.TYPICAL_MODE: struct.pack("<H", len(modes) - 1),
            Key.SAMPLE_TIME: struct.pack("<I", round(mode.sample_time * 256e6)),
            Key.MAX_RANGE: struct.pack("<I", round(mode.max_range * 256)),
            Key.REPLY_TYPE: bytes([mode.reply_type]),
            Key.MODE_NAME: mode.name.encode() + b"\0",
        }
        return values.get(int.from_bytes(payload[:4], "little"), b"")

    def _scan(self, mode: Mode) -> None:
        if self._health == protocol.HEALTH_ERROR:
            return
        self.send(protocol.descriptor(mode.reply_type, LAYOUTS[mode.reply_type].size, stream=True))
        self.mode, self._period = mode, mode.sample_time * (1 + self.drift)
        self._next_sample = self.clock() + _SPIN_UP
        self._carried = None
