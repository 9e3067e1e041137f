"""Tells a lidar by what it sends unasked. The makers share a USB id, and one's command may upset another."""

from __future__ import annotations

import time
from collections import Counter
from typing import NamedTuple

import serial

from drivers import ports
from drivers.streaming import ld_format, yd_format
from drivers.streaming.ld_format import LDFormat
from drivers.streaming.packets import Splitter
from drivers.streaming.yd_format import YDFormat

USB_IDS = ((0x10C4, 0xEA60), (0x067B, 0x2303))
WAITS = (0.2, 1.0)
"""Seconds at each baud rate: a quick pass, and then one that lets a motor start."""
_IN_A_ROW = 4  # good checksums; a header alone means nothing
_ENOUGH = 2500  # bytes without them
_LINES = (230400, True), (115200, True), (921600, True), (128000, True), (128000, False)  # baud and DTR


class Heard(NamedTuple):
    form: LDFormat | YDFormat
    packets: list[bytes]
    baud: int

    @property
    def kind(self) -> str:
        """As `lidar.kind` has it."""
        return "ldrobot" if isinstance(self.form, LDFormat) else "ydlidar"

    @property
    def name(self) -> str:
        if isinstance(self.form, YDFormat):
            return f"YDLIDAR {yd_format.model_by_stream(self.baud, self.form.sample_bytes)[0]}"
        rate = ld_format.sample_rate(self.packets)
        return f"LDROBOT {ld_format.model_by_rate(rate, self.baud)[0]}" if rate else "LDROBOT"


def listen(port: serial.Serial, baud: int, seconds: float) -> Heard | None:
    if port.baudrate != baud:
        port.baudrate = baud
    forms: list[LDFormat | YDFormat] = [LDFormat(), *map(YDFormat, (2, 3, 4))]
    splitters = [Splitter(form, Counter()) for form in forms]
    runs: list[list[bytes]] = [[] for _ in forms]
    deadline, size = time.monotonic() + seconds, 0
    while size < _ENOUGH and (left := deadline - time.monotonic()) > 0:
        size += len(data := ports.read_waiting(port, left))
        for form, splitter, run in zip(forms, splitters, runs, strict=True):
            for packet, after_gap in zip(*splitter.feed(data), strict=True):
                run[:] = [packet] if after_gap else [*run, packet]
                if len(run) == _IN_A_ROW:
                    return Heard(form, run, baud)
    return None


def listen_at_every_rate(path: str) -> Heard | None:
    """It sends nothing."""
    with ports.open_port(path, _LINES[0][0]) as port:
        for baud, dtr in _LINES:
            ports.set_dtr(port, dtr)
            if heard := listen(port, baud, 2 * WAITS[0]):
                return heard
    return None


def wrong_kind(heard: Heard, path: str) -> str:
    return f'the lidar on {path} is {heard.name}: set lidar.kind = "{heard.kind}"'
