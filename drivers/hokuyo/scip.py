"""SCIP 2.0, the text protocol of Hokuyo's lidars: bytes in, whole and verified replies out."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

LINE = 64
"""Characters of data between two checksums."""
STAMP_WIDTH = 4
STAMP_WRAP = 1 << 24
"""Milliseconds after which the sensor's clock reads zero again: 4.66 hours."""
LONGEST_REPLY = 32 * 1024

_ECHO = re.compile(rb"[A-Z]{2}[ -~]{0,40}")
_SCAN_REQUEST = re.compile(r"[GM]([DSE])(\d{4})(\d{4})(\d\d)(\d{3})?(;.*)?")
_DIGITS = re.compile(rb"[0-o]*")
_TABLES = ("VV", "PP", "II")


class Reply(NamedTuple):
    echo: str
    status: str
    """Two characters, or one from a sensor that speaks SCIP 1.1."""
    fields: dict[str, str] | None = None
    stamp: int | None = None
    """The sensor's clock in milliseconds."""
    ranges: Integers | None = None
    """Millimetres, or error codes."""
    intensities: Integers | None = None


class _Damaged(ValueError):
    """Its text names the counter."""


class Parser:
    """Takes the stream in any pieces. A damaged reply is counted and left out."""

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._rest = b""

    def feed(self, data: bytes) -> list[Reply]:
        *frames, self._rest = (self._rest + data).split(b"\n\n")
        if len(self._rest) > LONGEST_REPLY:
            self._counters["bad_frames"] += 1
            self._rest = self._rest[-1:]
        replies = []
        for frame in frames:
            if frame := frame.lstrip(b"\n"):
                try:
                    replies.append(_parse(frame))
                except _Damaged as damage:
                    self._counters[str(damage)] += 1
        return replies


def checksum(text: bytes) -> bytes:
    return bytes([(sum(text) & 0x3F) + 0x30])


def decode(text: bytes, width: int) -> Integers:
    """Numbers of `width` characters each: six bits a character, highest first."""
    digits = np.frombuffer(text, np.uint8).astype(np.int64).reshape(-1, width) - 0x30
    return digits @ (1 << _shifts(width))


def encode(numbers: Integers | list[int], width: int) -> bytes:
    digits = (np.asarray(numbers, np.int64)[:, None] >> _shifts(width)) & 0x3F
    return bytes((digits + 0x30).astype(np.uint8).tobytes())


def _shifts(width: int) -> Integers:
    return 6 * np.arange(width - 1, -1, -1, dtype=np.int64)


def _parse(frame: bytes) -> Reply:
    first, *lines = frame.split(b"\n")
    if not (lines and _ECHO.fullmatch(first)):
        raise _Damaged("bad_frames")
    echo = first.decode()
    if len(lines) == 1 and len(lines[0]) == 1:
        return Reply(echo, lines[0].decode("latin-1"))  # SCIP 1.1 has no checksums.
    status, body = _verified(lines[0]).decode(), lines[1:]
    if len(status) != 2:
        raise _Damaged("bad_frames")
    if not body:
        return Reply(echo, status)
    if echo[:2] in _TABLES:
        return Reply(echo, status, fields=dict(map(_field, body)))
    stamp, *data = map(_verified, body)
    if len(stamp) != STAMP_WIDTH:
        raise _Damaged("bad_frames")
    reply = Reply(echo, status, stamp=int(decode(stamp, STAMP_WIDTH)[0]))
    return reply if echo.startswith("TM1") and not data else _with_beams(reply, data)


def _verified(line: bytes) -> bytes:
    # The checksum ignores a byte's top two bits, but a change in those leaves the alphabet.
    if line[-1:] != checksum(line[:-1]) or not _DIGITS.fullmatch(line):
        raise _Damaged("bad_checksums")
    return line[:-1]


def _field(line: bytes) -> tuple[str, str]:
    """`KEY:value;S`. Some firmware counts the semicolon in the sum."""
    if line[-2:-1] != b";" or line[-1:] not in (checksum(line[:-2]), checksum(line[:-1])):
        raise _Damaged("bad_checksums")
    key, _, value = line[:-2].decode("latin-1").partition(":")
    return key, value


def _with_beams(reply: Reply, lines: list[bytes]) -> Reply:
    """The echo gives the number of values, which reveals a lost line that checksums would miss."""
    request = _SCAN_REQUEST.fullmatch(reply.echo)
    if not request or any(len(line) != LINE for line in lines[:-1]):
        raise _Damaged("bad_frames")
    kind, (first, last, cluster) = request[1], map(int, request.group(2, 3, 4))
    width, columns = 2 if kind == "S" else 3, 2 if kind == "E" else 1
    text = b"".join(lines)
    if not text or len(text) != width * columns * ((last - first) // max(cluster, 1) + 1):
        raise _Damaged("bad_frames")
    values = decode(text, width)
    return reply._replace(ranges=values[::columns], intensities=values[1::2] if kind == "E" else None)
