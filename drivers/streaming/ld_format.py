"""LDROBOT's packet, which all its models share, and what sets the models apart."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.streaming.packets import Fields
from estimator.geometry import Floats

SAMPLES = 12
PACKET = np.dtype(
    [
        ("header", "S2"),
        ("speed", "<u2"),  # degrees a second
        ("first", "<u2"),  # hundredths of a degree
        ("samples", [("millimetres", "<u2"), ("intensity", "u1")], SAMPLES),
        ("last", "<u2"),
        ("stamp", "<u2"),  # Which sample it belongs to is not known, so it is not used.
        ("crc", "u1"),
    ]
)
_WIDEST = 3000  # hundredths of a degree in one packet


class Model(NamedTuple):
    baud: int
    rate: float
    """Samples a second."""
    max_range: float
    offset: float | None = None
    """The constant in the parallax of a model that triangulates, in millimetres."""

    def parallax(self, millimetres: Floats) -> Floats:
        """Degrees to add to the head's angle."""
        if self.offset is None:
            return np.zeros(len(millimetres))
        return np.asarray(-np.degrees(np.arctan((0.11923 * millimetres - self.offset) / (millimetres + 5.9))))


MODELS = {
    "LD19": Model(230400, 4500, 12),
    "LD06": Model(230400, 4546, 12),
    "STL-19P": Model(230400, 5000, 12),
    "STL-27L": Model(921600, 21600, 25),
    "LD14P": Model(230400, 4000, 8, 18.975571),
    "LD14": Model(115200, 2300, 8, 18.975571),
    "LD08": Model(115200, 2300, 8, 20.14),
}


def model_by_rate(rate: float, baud: int) -> tuple[str, Model]:
    """No model says what it is. An LD14P may also sample as slowly as an LD14."""
    name = min(
        ("LD19", "STL-19P", "STL-27L", "LD14P"), key=lambda name: abs(math.log(MODELS[name].rate / rate))
    )
    name = "LD14" if name == "LD14P" and baud == MODELS["LD14"].baud else name
    return {"LD19": "LD06 or LD19", "LD14": "LD14 or LD08"}.get(name, name), MODELS[name]


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = (value << 1 ^ (0x4D if value & 0x80 else 0)) & 0xFF
    return value


_CRC = bytes(map(_crc_of_byte, range(256)))


def crc(data: bytes) -> int:
    value = 0
    for byte in data:
        value = _CRC[value ^ byte]
    return value


class LDFormat:
    header = b"\x54\x2c"

    def size(self, start: bytes) -> int:
        return PACKET.itemsize

    def is_intact(self, packet: bytes) -> bool:
        """One damaged packet in 256 passes a CRC of eight bits, so its angles are checked too."""
        first, last = packet[4] | packet[5] << 8, packet[42] | packet[43] << 8
        return not crc(packet) and max(first, last) <= 36000 and (last - first) % 36000 < _WIDEST

    def fields(self, packets: list[bytes]) -> Fields:
        rows = np.frombuffer(b"".join(packets), PACKET)
        angles = (rows["first"][:, None] / 100 + _steps(rows)[:, None] * np.arange(SAMPLES)) % 360
        millimetres = rows["samples"]["millimetres"].astype(float)
        return Fields(angles.ravel(), millimetres.ravel(), SAMPLES * np.arange(len(rows)))


def sample_rate(packets: list[bytes]) -> float:
    """Samples a second, by the speed of the head and the angle between them. 0 if it is not turning."""
    rows = np.frombuffer(b"".join(packets), PACKET)
    turned = float(_steps(rows).sum())
    return float(rows["speed"].sum()) / turned if turned else 0.0


def _steps(rows: NDArray[np.void]) -> Floats:
    return np.asarray((rows["last"].astype(int) - rows["first"]) % 36000 / (100 * (SAMPLES - 1)))
