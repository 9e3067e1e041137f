"""LDROBOT's and YDLIDAR's lidars on a pty. A pty has no DTR wire, so their motors always turn."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from drivers.device import Clock
from drivers.emulators.line import Line
from drivers.emulators.optics import measure, triangulate
from drivers.ports import BITS_PER_BYTE
from drivers.rplidar.protocol import descriptor
from drivers.sim.simulation import Simulation
from drivers.streaming import ld_format, yd_format
from estimator.geometry import Floats

_SPIN_UP, _LONGEST_CATCH_UP = 0.05, 1.0
_START_ANGLE = 348.0  # where a real X4 marks a new turn


class _Streaming(Line, ABC):
    """`clock` is the simulation's time. The model sets the rates, and the simulation's lidar the noise."""

    def __init__(
        self, sim: Simulation, folder: Path | str, model: ld_format.Model | yd_format.Model, clock: Clock
    ):
        super().__init__(folder, "lidar", model.baud, clock=clock)
        self.sim, self._optics = sim, model
        self.received = b""
        self.turn_rate = sim.lidar.rate
        self.streaming, self._next_sample = False, 0.0

    def receive(self, data: bytes) -> None:
        self.received = (self.received + data)[-1000:]

    def tick(self, now: float) -> None:
        self.sim.advance_to(now)
        if not self.streaming:
            self._next_sample = now + _SPIN_UP
            return
        model, start = self._optics, max(self._next_sample, now - _LONGEST_CATCH_UP)
        count, size = self._packet_size()
        # Packets go out once they would have crossed the wire whole, so that none arrives early.
        packets = math.floor((now - size * BITS_PER_BYTE / self.baud - start) * model.rate / count)
        if packets < 1:
            return
        times = start + np.arange(packets * count) / model.rate
        heads = 360 * self.turn_rate * times % 360
        if model.parallax(np.array([1000.0])).any():
            millimetres = triangulate(self.sim, times, heads, model.max_range, model.parallax)[0]
        else:
            millimetres = measure(self.sim, times, heads, model.max_range)
        rows = (column.reshape(packets, count) for column in (times, heads, millimetres))
        self.send(b"".join(map(self._packet, *rows)), at=start + count / model.rate)
        self._next_sample = start + packets * count / model.rate

    @abstractmethod
    def _packet_size(self) -> tuple[int, int]:
        """Samples and bytes."""

    @abstractmethod
    def _packet(self, times: Floats, heads: Floats, millimetres: Floats) -> bytes: ...


class LDRobotEmulator(_Streaming):
    def __init__(self, sim: Simulation, folder: Path | str, model: str = "LD19", *, clock: Clock):
        super().__init__(sim, folder, ld_format.MODELS[model], clock)

    def power_on(self) -> None:
        self.streaming, self._next_sample = True, self.clock() + _SPIN_UP

    def _packet_size(self) -> tuple[int, int]:
        return ld_format.SAMPLES, ld_format.PACKET.itemsize

    def _packet(self, times: Floats, heads: Floats, millimetres: Floats) -> bytes:
        return ld_packet(heads, millimetres, round(360 * self.turn_rate), int(1000 * times[0]) % 30000)


class YDLidarEmulator(_Streaming):
    def __init__(self, sim: Simulation, folder: Path | str, model: str = "X4", *, clock: Clock):
        self.model = yd_format.MODELS[model]
        super().__init__(sim, folder, self.model, clock)

    def power_on(self) -> None:
        self.streaming, self._next_sample = not self.model.start, self.clock() + _SPIN_UP

    def receive(self, data: bytes) -> None:
        model = self.model
        for byte in data:
            super().receive(bytes([byte]))
            if model.start and self.received.endswith(model.start):
                self.streaming = True
                self.send(descriptor(0x81, 5, stream=True))
            elif model.stop and self.received.endswith(model.stop[-2:]):
                self.streaming = False
            elif model.code and not self.streaming and self.received.endswith(yd_format.INFO):
                body = bytes([model.code]).ljust(yd_format.INFO_BYTES, b"\1")
                self.send(descriptor(yd_format.INFO_TYPE, len(body)) + body)

    def _packet_size(self) -> tuple[int, int]:
        return 40, yd_format.HEAD.size + 40 * self.model.sample_bytes

    def _packet(self, times: Floats, heads: Floats, millimetres: Floats) -> bytes:
        """The first sample of a turn has a packet of its own."""
        step = 360 * self.turn_rate / self.model.rate
        starts = (heads - _START_ANGLE) % 360 < step
        parts = np.split(np.arange(len(heads)), np.flatnonzero(starts[1:] | starts[:-1]) + 1)
        size = self.model.sample_bytes
        return b"".join(yd_packet(heads[part], millimetres[part], size, starts[part[0]]) for part in parts)


def ld_packet(heads: Floats, millimetres: Floats, speed: int = 3600, stamp: int = 0) -> bytes:
    first, last = (round(100 * heads[end]) % 36000 for end in (0, -1))
    samples = [(value, 200) for value in millimetres.tolist()]
    row = np.array((ld_format.LDFormat.header, speed, first, samples, last, stamp, 0), ld_format.PACKET)
    return (body := row.tobytes()[:-1]) + bytes([ld_format.crc(body)])


def yd_packet(heads: Floats, millimetres: Floats, sample_bytes: int, starts_turn: bool = False) -> bytes:
    first, last = (round(64 * heads[end]) % (64 * 360) << 1 | 1 for end in (0, -1))
    words = (int(value) << 2 for value in millimetres.tolist())
    body = b"".join(b"\xc8\0"[: sample_bytes - 2] + word.to_bytes(2, "little") for word in words)
    head = yd_format.YDFormat(sample_bytes).header, int(starts_turn), len(heads), first, last
    check = yd_format.checksum(yd_format.HEAD.pack(*head, 0) + body, sample_bytes)
    return yd_format.HEAD.pack(*head, check) + body
