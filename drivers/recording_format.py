"""Readings as the checksummed records of a recording, and back. docs/recording.md gives the layout."""

from __future__ import annotations

import math
import struct
import zlib

import numpy as np

from estimator.geometry import Floats, Pose
from estimator.readings import MAX_BEAMS, Mount, Odometry, Reading, Scan

MAGIC = b"\x89PILOC\r\n"
VERSION = 1
HEADER = struct.Struct("<8sH")
FRAME = struct.Struct("<II")
"""Before each record: its length and its CRC-32."""

MAX_RECORD_BYTES = 1024 * 1024

_ODOMETRY = struct.Struct("<c4d")
_SCAN = struct.Struct("<cBI8d")
_UPSIDE_DOWN, _TIMED, _PAIRED = 1, 2, 4
# Of angles, ranges and offsets: as fine as any lidar reports them.
_UNITS = np.array([[math.tau / 2**20], [0.00025], [1e-6]])
_NAN, _LARGEST = -(2**31), 2**31 - 1


def encode(reading: Reading) -> bytes:
    """One record with its frame. Raises ValueError for a scan that the format cannot hold."""
    record = (
        _pack_scan(reading) if isinstance(reading, Scan) else _ODOMETRY.pack(b"O", reading.t, *reading.pose)
    )
    return FRAME.pack(len(record), zlib.crc32(record)) + record


def decode(record: bytes) -> Reading | None:
    """None for a kind of record that a later piloc has added. Raises ValueError for a malformed one."""
    try:
        if record.startswith(b"O"):
            _, t, *pose = _ODOMETRY.unpack(record)
            return Odometry(t, Pose(*pose))
        return _unpack_scan(record) if record.startswith(b"S") else None
    except (struct.error, zlib.error) as error:
        raise ValueError(error) from None


def _pack_scan(scan: Scan) -> bytes:
    beams, mount = len(scan.ranges), scan.mount
    if not 0 < beams <= MAX_BEAMS:
        raise ValueError(f"a scan has {beams:,} beams, and a recording holds 1 to {MAX_BEAMS:,}")
    rows = [scan.angles, scan.ranges] + ([] if scan.offsets is None else [scan.offsets])
    flags = (
        _UPSIDE_DOWN * mount.upside_down
        + _TIMED * (scan.offsets is not None)
        + _PAIRED * (scan.odometry is not None)
    )
    head = _SCAN.pack(b"S", flags, beams, scan.t, scan.max_range, *mount[:3], *(scan.odometry or Pose()))
    return head + _compress(np.array(rows, float))


def _unpack_scan(record: bytes) -> Scan:
    _, flags, beams, t, max_range, x, y, yaw, *pose = _SCAN.unpack_from(record)
    if not 0 < beams <= MAX_BEAMS:
        raise ValueError(f"a scan has {beams:,} beams")
    rows = _decompress(record[_SCAN.size :], 3 if flags & _TIMED else 2, beams)
    offsets = rows[2] if flags & _TIMED else None
    mount = Mount(x, y, yaw, bool(flags & _UPSIDE_DOWN))
    return Scan(t, rows[0], rows[1], offsets, max_range, mount, Pose(*pose) if flags & _PAIRED else None)


def _compress(rows: Floats) -> bytes:
    """Neighbouring beams differ little, so the high bytes of their differences, set side by side, vanish."""
    with np.errstate(over="ignore"):
        scaled = np.clip(np.rint(rows / _UNITS[: len(rows)]), -_LARGEST, _LARGEST)
    steps = np.where(np.isnan(scaled), _NAN, scaled).astype(np.int32)
    steps[:, 1:] = np.diff(steps)
    folded = ((steps << 1) ^ (steps >> 31)).astype("<i4")
    return zlib.compress(folded.view(np.uint8).reshape(len(rows), -1, 4).transpose(0, 2, 1).tobytes(), 1)


def _decompress(data: bytes, count: int, beams: int) -> Floats:
    planes = np.frombuffer(zlib.decompressobj().decompress(data, 4 * count * beams), np.uint8)
    folded = planes.reshape(count, 4, beams).transpose(0, 2, 1).copy().view("<u4")[..., 0]
    steps = (folded >> 1).astype(np.int32) ^ -(folded & 1).astype(np.int32)
    whole = np.cumsum(steps, axis=1, dtype=np.int32)
    rows: Floats = whole * _UNITS[:count]
    rows[whole == _LARGEST], rows[whole == -_LARGEST], rows[whole == _NAN] = np.inf, -np.inf, np.nan
    return rows
