"""What an RPLIDAR measures, as the packets that it sends."""

from __future__ import annotations

import numpy as np

from drivers.rplidar import packets
from drivers.rplidar.packets import Bytes, Ints, Layout
from estimator.geometry import Floats


def trail_of(layout: Layout, millimetres: Ints) -> Floats:
    """A triangulating beam's parallax, as far as that layout can express it."""
    trail = packets.parallax(millimetres)
    return np.round(8 * trail).clip(0, 63) / 8 if layout is packets.EXPRESS else trail


def encode(layout: Layout, heads: Floats, trail: Floats, millimetres: Ints, *, first: bool = False) -> bytes:
    """Takes whole packets' worth of samples and one more, which is the next packet's first."""
    if layout is packets.STANDARD:
        return _nodes(heads, trail[:-1], millimetres[:-1]).tobytes()
    count = len(heads) // layout.samples
    rows = np.zeros((count, layout.size), np.uint8)
    starts = np.round(heads[: -1 : layout.samples] * 64).astype(np.int64) % (360 * 64)
    starts[0] |= first << 15
    rows[:, layout.angle_at : layout.angle_at + 2] = _bytes(starts)
    rows[:, layout.angle_at + 2 :] = _body(layout, trail[:-1], millimetres).reshape(count, -1)
    checksum = np.bitwise_xor.reduce(rows[:, 2:], 1)
    rows[:, 0], rows[:, 1] = 0xA0 | checksum & 15, 0x50 | checksum >> 4
    return rows.tobytes()


def _bytes(values: Ints, form: str = "<u2") -> Bytes:
    return values.astype(form).view(np.uint8).reshape(len(values), -1)


def _nodes(heads: Floats, trail: Floats, millimetres: Ints) -> Bytes:
    millimetres = millimetres * (millimetres < 1 << 14)
    flags = np.where(heads[:-1] % 360 < np.diff(heads), 1, 2) | np.where(millimetres > 0, 15 << 2, 0)
    angles = np.round((heads[:-1] - trail) * 64).astype(np.int64) % (360 * 64)
    return np.hstack([flags.astype(np.uint8)[:, None], _bytes(angles << 1 | 1), _bytes(millimetres * 4)])


def _body(layout: Layout, trail: Floats, millimetres: Ints) -> Bytes:
    if layout is packets.ULTRA:
        return _ultra(millimetres)
    millimetres = millimetres[:-1]
    if layout is packets.DENSE:
        return _bytes(millimetres)
    if layout is packets.EXPRESS:
        eighths = np.round(8 * trail).astype(np.int64)
        words, nibbles = millimetres * (millimetres < 1 << 14) << 2 | eighths >> 4, eighths & 15
    else:
        scale = np.searchsorted(packets.ULTRA_DENSE_MILLIMETRES, millimetres, "right") - 1
        steps = (millimetres - packets.ULTRA_DENSE_MILLIMETRES[scale]) // (scale + 2)
        echoes = np.where(millimetres > 0, 0xBC >> scale << 12 + scale, 0)
        words, nibbles = (echoes | steps << 2 | scale) & 0xFFFF, echoes >> 16
    return np.hstack([_bytes(words.reshape(-1, 2)), _bytes(nibbles[::2] | nibbles[1::2] << 4, "u1")])


def _ultra(millimetres: Ints) -> Bytes:
    whole = millimetres[::3] * (millimetres[::3] < 28672)
    level = np.searchsorted(packets.ULTRA_MILLIMETRES, whole, "right") - 1
    codes = packets.ULTRA_CODES[level] + ((whole - packets.ULTRA_MILLIMETRES[level]) >> level)
    major = packets.ultra_major(codes)[0]
    here = np.arange(len(codes) - 1)
    cabins = codes[:-1]
    for place, base in ((1, here + (major[:-1] == 0)), (2, here + 1)):
        wanted = millimetres[place::3]
        difference = (wanted - major[base]) >> level[base]
        fits = (wanted > 0) & (np.abs(difference) < packets.ULTRA_INVALID)
        cabins = cabins | np.where(fits, difference & 0x3FF, packets.ULTRA_INVALID) << 2 + 10 * place
    return _bytes(cabins, "<u4")
