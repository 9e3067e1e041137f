"""A Hokuyo that speaks SCIP 2.0, on a pty or on loopback TCP, and looks at a simulated world."""

from __future__ import annotations

import math
import re
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.device import Clock
from drivers.emulators.network import NetworkLine
from drivers.hokuyo.scip import LINE, STAMP_WIDTH, STAMP_WRAP, checksum, encode
from drivers.sim.simulation import Simulation
from estimator.geometry import Floats

_USB_BAUD = 9_000_000
_LONGEST_COMMAND = 64
_TURNS_KEPT = 4
"""Turns that an emulator which has fallen behind its clock still sends."""
_STREAM = re.compile(r"MD(\d{4})(\d{4})0[01]0(\d\d)")


class Model(NamedTuple):
    """The fields of PP, and then how the model behaves."""

    dmin: int
    dmax: int
    ares: int
    amin: int
    amax: int
    afrt: int
    scan: int
    nothing_in_range: int
    invalid: int
    wakes_in_scip1: bool = False


MODELS = {
    "URG-04LX": Model(20, 5600, 1024, 44, 725, 384, 600, 0, 7, wakes_in_scip1=True),
    "UTM-30LX": Model(23, 60000, 1440, 0, 1080, 540, 2400, 1, 3),
    "UST-10LX": Model(20, 30000, 1440, 0, 1080, 540, 2400, 65533, 4),
}


class HokuyoEmulator(NetworkLine):
    """`clock()` is the simulation's time. Noise and failed beams are those of `sim.lidar`.

    The sensor's own clock reads `epoch` milliseconds at time 0, and gains `drift` seconds a second.
    """

    def __init__(
        self,
        sim: Simulation,
        folder: Path | str,
        model: str = "URG-04LX",
        tcp: bool = False,
        *,
        clock: Clock = time.monotonic,
    ):
        super().__init__(folder, "ttyACM0", _USB_BAUD, tcp=tcp, clock=clock)
        self.epoch, self.drift = 1_234_567, 0.0
        self.booting_until, self.scan_clock_offset = 0.0, 0.0
        self.commands_received = 0
        self._turn = 0
        self._sim, self._name, self._model = sim, model, MODELS[model]
        self._period = 60 / self._model.scan
        self.power_on()

    @property
    def streaming(self) -> bool:
        return self._request is not None

    def report(self, status: str) -> None:
        """Pauses the stream with a status such as 21 (self-check) or 50 (fault). 98 resumes it."""
        with self.lock:
            self._paused = status != "98"
            if self._request:
                self._reply(self._request, status)

    def power_on(self) -> None:
        self._scip1 = self._model.wakes_in_scip1
        self._adjusting = self._paused = False
        self.hang_up()

    def hang_up(self) -> None:
        self._received = b""
        self._request: str | None = None

    def receive(self, data: bytes) -> None:
        *commands, rest = re.split(rb"[\r\n]", self._received + data)
        self._received = rest[:_LONGEST_COMMAND]
        for command in filter(None, commands):
            self.commands_received += 1
            self._execute(command[:_LONGEST_COMMAND].decode("latin-1"))

    def tick(self, now: float) -> None:
        if self._request:
            self._turn = max(self._turn, math.floor(now / self._period) - _TURNS_KEPT)
        while self._request and (times := self._turn * self._period + self._delays)[-1] <= now:
            if not self._paused:
                self._sim.advance_to(now)
                self._send_scan(self._request, self._sim.measure(times, self._angles), float(times[-1]))
            self._turn += 1

    def _execute(self, command: str) -> None:
        if self._scip1:
            self._scip1 = command != "SCIP2.0"
            self.send(f"{command}\n{'E' if self._scip1 else '0'}\n\n".encode("latin-1"))
        elif self.clock() < self.booting_until:
            self._reply(command, "10")
        elif command.startswith("TM"):
            self._adjust(command)
        elif self._adjusting:
            self._reply(command, "0E")
        elif command in ("QT", "RS"):
            self._request = None
            self._reply(command, "00")
        elif command == "PP":
            numbers = {key.upper(): value for key, value in list(self._model._asdict().items())[:7]}
            self._table(command, MODL=f"{self._name}(emulated)", **numbers)
        elif request := _STREAM.fullmatch(command):
            self._start(command, *map(int, request.groups()))
        else:
            self._reply(command, "0E")

    def _adjust(self, command: str) -> None:
        if command == "TM0":
            self._reply(command, "02" if self._adjusting else "00")
            self._adjusting, self._request = True, None
        elif command == "TM1" and self._adjusting:
            self._reply(command, "00", self._stamp(self.clock()))
        elif command == "TM2":
            self._reply(command, "00" if self._adjusting else "03")
            self._adjusting = False
        else:
            self._reply(command, "04" if command == "TM1" else "01")

    def _start(self, command: str, first: int, last: int, count: int) -> None:
        model = self._model
        status = "04" if last > model.amax else "05" if last < first else "00"
        self._reply(command, status)
        if status == "00":
            turns = (np.arange(first, last + 1) - model.afrt) / model.ares
            # A turn begins, and is stamped, facing the rear.
            self._angles, self._delays = turns * math.tau, (turns + 0.5) * self._period
            self._turn = math.ceil(self.clock() / self._period)
            self._request, self._remaining, self._paused = command, count, False

    def _send_scan(self, request: str, ranges: Floats, end: float) -> None:
        model, millimetres = self._model, np.rint(ranges * 1000)
        values = np.where(millimetres > model.dmax, model.nothing_in_range, millimetres)
        values[~(millimetres >= model.dmin)] = model.invalid
        text = encode(values.astype(np.int64), 3)
        if self._remaining:
            self._remaining -= 1
            self._request = request if self._remaining else None
        lines = (text[start : start + LINE] for start in range(0, len(text), LINE))
        stamp = self._stamp(self._turn * self._period + self.scan_clock_offset)
        self._reply(f"{request[:-2]}{self._remaining:02}", "99", stamp, *lines, at=end)

    def _stamp(self, t: float) -> bytes:
        return encode([round(self.epoch + 1000 * t * (1 + self.drift)) % STAMP_WRAP], STAMP_WIDTH)

    def _table(self, echo: str, **fields: object) -> None:
        lines = (f"{key}:{value}".encode() for key, value in fields.items())
        self.send(frame(echo, "00")[:-1] + b"".join(b"%s;%s\n" % (x, checksum(x)) for x in lines) + b"\n")

    def _reply(self, echo: str, status: str, *lines: bytes, at: float | None = None) -> None:
        self.send(frame(echo, status, *lines), at)


def frame(echo: str, status: str, *lines: bytes) -> bytes:
    summed = (line + checksum(line) for line in (status.encode(), *lines))
    return b"\n".join((echo.encode("latin-1"), *summed)) + b"\n\n"
