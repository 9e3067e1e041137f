"""Requests and their single replies. Everything is little-endian."""

from __future__ import annotations

import struct
from enum import IntEnum
from functools import reduce
from operator import xor
from typing import NamedTuple, Self

USB_IDS = ((0x10C4, 0xEA60),)
BAUDS = (115200, 460800, 256000, 1000000)
REQUEST, REPLY = b"\xa5", b"\xa5\x5a"
HAS_PAYLOAD = 0x80
DESCRIPTOR_SIZE = 7
STREAM = 1 << 30
HEALTH_WARNING, HEALTH_ERROR = 1, 2


class Command(IntEnum):
    SCAN = 0x20
    STOP = 0x25
    RESET = 0x40
    INFO = 0x50
    HEALTH = 0x52
    SAMPLE_RATE = 0x59
    EXPRESS = 0x82
    CONFIGURATION = 0x84
    RPM = 0xA8
    PWM = 0xF0
    ACCESSORY = 0xFF


class Key(IntEnum):
    """What CONFIGURATION can be asked."""

    WANTED_SPEED = 0x01
    MODE_COUNT = 0x70
    SAMPLE_TIME = 0x71
    MAX_RANGE = 0x74
    REPLY_TYPE = 0x75
    TYPICAL_MODE = 0x7C
    MODE_NAME = 0x7F


REPLY_TYPES = {
    Command.INFO: 0x04,
    Command.HEALTH: 0x06,
    Command.SAMPLE_RATE: 0x15,
    Command.CONFIGURATION: 0x20,
    Command.ACCESSORY: 0xFF,
}
_SERIES = {1: "A1", 2: "A2", 3: "A3", 4: "C1", 6: "S1", 7: "S2", 8: "S3"}


class Info(NamedTuple):
    model: int
    firmware: tuple[int, int]
    hardware: int
    serial: str

    @classmethod
    def parse(cls, body: bytes) -> Self:
        return cls(body[0], (body[2], body[1]), body[3], body[4:].hex().upper())

    @property
    def series(self) -> int:
        return self.model >> 4

    @property
    def name(self) -> str:
        return _SERIES.get(self.series, f"model {self.model:02X}")

    @property
    def has_express(self) -> bool:
        return self.firmware >= (1, 17)

    @property
    def has_configuration(self) -> bool:
        return self.series >= 4 or self.firmware >= (1, 24)


class Mode(NamedTuple):
    name: str
    number: int
    reply_type: int
    sample_time: float
    max_range: float


def request(command: Command, payload: bytes = b"") -> bytes:
    head = REQUEST + bytes([command])
    if not command & HAS_PAYLOAD:
        return head
    body = head + bytes([len(payload)]) + payload
    return body + bytes([reduce(xor, body)])


def descriptor(reply_type: int, size: int, *, stream: bool = False) -> bytes:
    return REPLY + struct.pack("<IB", size | (STREAM if stream else 0), reply_type)


def find_reply(data: bytes, reply_type: int, least: int) -> bytes | None:
    """The body of the first whole reply of that type and at least that size, whatever comes before it."""
    at = -1
    while 0 <= (at := data.find(REPLY, at + 1)) <= len(data) - DESCRIPTOR_SIZE:
        size, found = struct.unpack_from("<IB", data, at + len(REPLY))
        body = data[at + DESCRIPTOR_SIZE :][:size]
        if found == reply_type and least <= size == len(body):
            return body
    return None
