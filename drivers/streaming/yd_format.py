"""YDLIDAR's packets and commands, and what sets the models apart."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from drivers.streaming.packets import Fields
from estimator.geometry import Floats

HEAD = struct.Struct("<2sBBHHH")
"""The header, flags, the count of samples, the first and the last angle, and the checksum."""
SCAN, STOP, INFO = b"\xa5\x60", b"\xa5\x00\xa5\x65", b"\xa5\x90"
INFO_TYPE, INFO_BYTES = 4, 20
_MAX_SAMPLES = 80


class Model(NamedTuple):
    baud: int
    rate: float
    """Samples a second."""
    max_range: float
    sample_bytes: int
    dtr: bool
    """The level at which its adapter spins the motor."""
    triangulates: bool
    code: int | None = None
    """What it answers to INFO, if it takes commands."""
    start: bytes = b""
    stop: bytes = b""

    def parallax(self, millimetres: Floats) -> Floats:
        """Degrees to add to the head's angle."""
        if not self.triangulates:
            return np.zeros(len(millimetres))
        radians = np.arctan2(21.8 * (155.3 - millimetres), 155.3 * millimetres)
        return np.where(millimetres > 0, np.degrees(radians), 0.0)


MODELS = {
    "X2": Model(115200, 3000, 8, 2, True, True),
    "X3": Model(115200, 3000, 8, 2, True, True),
    "X4": Model(128000, 5000, 10, 2, True, True, 6, SCAN, STOP),
    "X4 Pro": Model(128000, 5000, 10, 2, False, True),
    "G2": Model(230400, 5000, 16, 3, False, True, 15, SCAN, STOP),
    "T-mini Pro": Model(230400, 4000, 12, 3, False, False, 150, SCAN, STOP),
    "T-mini Plus": Model(230400, 4000, 12, 3, False, False, 151, SCAN, STOP),
    "COIN-D4": Model(230400, 4000, 12, 3, False, False, None, b"\xaa\x55\xf0\x0f", b"\xaa\x55\xf5\x0a"),
}


def model_by_stream(baud: int, sample_bytes: int) -> tuple[str, Model]:
    """For one that has not said what it is."""
    if sample_bytes > 2:
        return "T-mini or COIN-D4", MODELS["T-mini Pro"]
    return ("X4 Pro", MODELS["X4 Pro"]) if baud == MODELS["X4 Pro"].baud else ("X2 or X3", MODELS["X2"])


def checksum(packet: bytes, sample_bytes: int) -> int:
    """The XOR of all its words, in which an intensity byte is a word. It is 0 if the packet is intact."""
    total = 0
    if sample_bytes == 3:
        intensities, lows, highs = (packet[HEAD.size + at :: 3] for at in range(3))
        lows, highs = packet[: HEAD.size : 2] + intensities + lows, packet[1 : HEAD.size : 2] + highs
    else:
        lows, highs = packet[::2], packet[1::2]
    for shift, column in (0, lows), (8, highs):
        total |= int(np.bitwise_xor.reduce(np.frombuffer(column, np.uint8))) << shift
    return total


class YDFormat(NamedTuple):
    sample_bytes: int
    """A distance of two bytes, after any intensity."""
    header: bytes = b"\xaa\x55"

    def size(self, start: bytes) -> int:
        return HEAD.size + start[3] * self.sample_bytes if 0 < start[3] <= _MAX_SAMPLES else 0

    def is_intact(self, packet: bytes) -> bool:
        return bool(packet[4] & packet[6] & 1) and not checksum(packet, self.sample_bytes)

    def fields(self, packets: list[bytes]) -> Fields:
        angles, words, size = [], [], self.sample_bytes
        for packet in packets:
            _, _, count, first, last, _ = HEAD.unpack_from(packet)
            first, last = (first >> 1) / 64, (last >> 1) / 64
            angles.append(first + (last - first) % 360 / max(count - 1, 1) * np.arange(count))
            words.append(np.ndarray(count, "<u2", packet, HEAD.size + size - 2, size))
        firsts = np.cumsum([0, *map(len, words[:-1])])
        # The low two bits mean something else on each model, and none is worth dropping a sample for.
        return Fields(np.concatenate(angles) % 360, (np.concatenate(words) >> 2).astype(float), firsts)
