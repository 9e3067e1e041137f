"""The layouts of the five kinds of scan packet. Each is decoded many at a time, a packet to a row."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.rplidar.protocol import Mode
from drivers.spinning.sweeps import Stream
from estimator.geometry import Floats

Bytes = NDArray[np.uint8]
Ints = NDArray[np.int64]

ULTRA_CODES = np.array([0, 512, 1280, 1792, 3328])
ULTRA_MILLIMETRES = np.array([0, 512, 2048, 4096, 16384])
"""From each of these on, a code is worth twice as many millimetres."""
ULTRA_INVALID = 511
ULTRA_DENSE_MILLIMETRES = np.array([0, 2046, 8187, 24567])
"""Where the scales of 2, 3, 4 and 5 mm begin."""


class Layout(NamedTuple):
    reply_type: int
    size: int
    samples: int
    angle_at: int = 2
    unpack: Callable[[Bytes, Bytes], tuple[Ints, Floats | float]] | None = None
    """Given capsules and the one after each: millimetres, and the degrees by which beams trail the head."""

    def stream(self, mode: Mode, baud: int) -> Stream:
        return Stream(mode.sample_time, mode.max_range, baud, self.samples, self.size)


def word(rows: Bytes, at: int) -> Ints:
    """The 16 bits at that place along the last axis."""
    return rows[..., at].astype(np.int64) | rows[..., at + 1].astype(np.int64) << 8


def node_fields(rows: Bytes) -> tuple[Floats, Floats]:
    """Standard nodes' degrees and millimetres."""
    words = np.ascontiguousarray(rows[..., 1:]).view("<u2")
    return (words[..., 0] >> 1) / 64.0, words[..., 1] / 4.0


def parallax(millimetres: Ints) -> Floats:
    """How far a triangulating lidar's beam trails its head, in degrees. Ultra capsules leave it to us."""
    nearness = 98361 // (4 * np.maximum(millimetres, 1))
    fixed_point = 9150 - 64 * nearness - nearness**3 // 98304
    return np.where(millimetres >= 50, np.degrees(fixed_point / 65536), 7.5)


def ultra_major(codes: Ints) -> tuple[Ints, Ints]:
    """Millimetres, and the power of two in which the neighbours' differences are given."""
    level = np.searchsorted(ULTRA_CODES, codes, "right") - 1
    return ULTRA_MILLIMETRES[level] + ((codes - ULTRA_CODES[level]) << level), level


def _pairs(rows: Bytes, start: int) -> tuple[Ints, Ints]:
    """Groups of five bytes hold two words, then a nibble for each."""
    groups = rows[:, start:].reshape(len(rows), -1, 5)
    words = np.stack([word(groups, 0), word(groups, 2)], -1)
    nibbles = np.stack([groups[..., 4] & 15, groups[..., 4] >> 4], -1).astype(np.int64)
    return words.reshape(len(rows), -1), nibbles.reshape(len(rows), -1)


def _express(rows: Bytes, _: Bytes) -> tuple[Ints, Floats]:
    words, nibbles = _pairs(rows, 4)
    # Slamtec's manual calls the top bit a sign, but its SDK does not.
    return words >> 2, ((words & 3) << 4 | nibbles) / 8


def _dense(rows: Bytes, _: Bytes) -> tuple[Ints, float]:
    return word(rows[:, 4:].reshape(len(rows), -1, 2), 0), 0.0


def _ultra(rows: Bytes, following: Bytes) -> tuple[Ints, Floats]:
    """Of three samples, one is whole, one differs from it, and one differs from the next whole one."""
    cabins = np.concatenate([rows[:, 4:], following[:, 4:8]], 1).view("<u4").astype(np.int64)
    major, level = ultra_major(cabins & 0xFFF)
    present = major[:, :-1] > 0
    bases = np.stack([np.where(present, major[:, :-1], major[:, 1:]), major[:, 1:]], -1)
    levels = np.stack([np.where(present, level[:, :-1], level[:, 1:]), level[:, 1:]], -1)
    differences = ((cabins[:, :-1, None] >> np.array([12, 22]) & 0x3FF) ^ 512) - 512
    valid = (differences > -512) & (differences != ULTRA_INVALID)
    others = np.maximum(bases + (differences << levels), 0) * valid
    millimetres = np.concatenate([major[:, :-1, None], others], -1).reshape(len(rows), -1)
    return millimetres, parallax(millimetres)


def _ultra_dense(rows: Bytes, _: Bytes) -> tuple[Ints, float]:
    words = _pairs(rows, 10)[0]
    scale = words & 3
    # The bits above the distance are the echo's strength.
    steps = words >> 2 & (1024 << scale) - 1
    return ULTRA_DENSE_MILLIMETRES[scale] + steps * (scale + 2), 0.0


STANDARD = Layout(0x81, 5, 1)
EXPRESS = Layout(0x82, 84, 32, unpack=_express)
ULTRA = Layout(0x84, 132, 96, unpack=_ultra)
DENSE = Layout(0x85, 84, 40, unpack=_dense)
ULTRA_DENSE = Layout(0x86, 170, 64, angle_at=8, unpack=_ultra_dense)
LAYOUTS = {layout.reply_type: layout for layout in (STANDARD, EXPRESS, ULTRA, DENSE, ULTRA_DENSE)}
