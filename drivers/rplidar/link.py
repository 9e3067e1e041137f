"""Requests to an RPLIDAR before and after it streams. Every wait has a deadline."""

from __future__ import annotations

import contextlib
import math
import struct
import time
from collections.abc import Callable
from typing import TypeVar

import serial

from drivers import ports
from drivers.device import DeviceError
from drivers.ports import PORT_FAULTS
from drivers.rplidar import protocol
from drivers.rplidar.packets import EXPRESS, LAYOUTS, STANDARD, Layout
from drivers.rplidar.protocol import Command, Info, Key, Mode

_Found = TypeVar("_Found")

PLAIN_MODE = Mode("Standard", 0, STANDARD.reply_type, 500e-6, math.inf)
_PROBES = ((0.02, 0.15), (0.1, 0.5))
"""A fast pass over the baud rates, then a slow one: the quiet time after STOP, and the reply timeout."""
_REPLY_TIME = 1.0
_OPTIONAL_REPLY_TIME = 0.4
_REBOOT_TIME = 3.0
_AFTER_COMMAND = 0.01
_MAX_MODES = 16
_RPM, _PWM = 600, 660


class Link:
    """Its waits are in real time, whichever clock stamps the scans."""

    info: Info

    def __init__(self, port: serial.Serial):
        self.port = port
        self._motor: Command | None = None
        self._identified = False

    def identify(self, bauds: tuple[int, ...]) -> None:
        """Silences a lidar that may still be streaming, and leaves the port at its baud rate."""
        for quiet, timeout in _PROBES:
            for baud in bauds:
                self.port.baudrate = baud
                self.send(Command.STOP)
                self._drain(quiet, timeout)
                if body := self._try(Command.INFO, 20, timeout=timeout):
                    self.info, self._identified = Info.parse(body), True
                    return
        rates = ", ".join(map(str, sorted(bauds)))
        raise DeviceError(
            f"no RPLIDAR answers on {self.port.port} at {rates} baud: "
            "check its power, its cable and the baud rate"
        )

    def send(self, command: Command, payload: bytes = b"") -> None:
        self.port.write(protocol.request(command, payload))

    def check_health(self) -> int:
        """Resets a lidar that has stopped to protect itself. Returns its status."""
        status, code = struct.unpack_from("<BH", self._ask(Command.HEALTH, 3))
        if status == protocol.HEALTH_ERROR:
            self.send(Command.RESET)
            body, deadline = None, time.monotonic() + _REBOOT_TIME
            while body is None and time.monotonic() < deadline:
                self._drain(0.1, 0.3)
                body = self._try(Command.HEALTH, 3, timeout=0.2)
            if body is not None:
                status, code = struct.unpack_from("<BH", body)
        if status == protocol.HEALTH_ERROR:
            raise DeviceError(
                f"the RPLIDAR on {self.port.port} reports fault {code:04X} even after a reset: "
                "check that its head turns freely and that its supply holds 5 V"
            )
        return int(status)

    def modes(self) -> tuple[list[Mode], int]:
        """The modes that we can decode, and the number of the one that the lidar recommends."""
        if self.info.has_configuration:
            count = min(self._number(Key.MODE_COUNT, "<H"), _MAX_MODES)
            modes = [self._mode(number) for number in range(count)]
            usable = [mode for mode in modes if mode.reply_type in LAYOUTS and mode.sample_time > 0]
            return usable or [PLAIN_MODE], self._number(Key.TYPICAL_MODE, "<H")
        if not self.info.has_express:
            return [PLAIN_MODE], 0
        plain, express = (
            max(us, 1) / 1e6 for us in struct.unpack_from("<HH", self._ask(Command.SAMPLE_RATE, 4))
        )
        return [
            PLAIN_MODE._replace(sample_time=plain),
            Mode("Express", 0, EXPRESS.reply_type, express, math.inf),
        ], 0

    def start_motor(self) -> None:
        ports.set_dtr(self.port, False)
        if self.info.series >= 6:
            self._motor = Command.RPM
        elif self.info.series >= 2:
            flags = self._try(Command.ACCESSORY, 4, bytes(4), _OPTIONAL_REPLY_TIME)
            self._motor = Command.PWM if flags and flags[0] & 1 else None
        if self._motor is None:
            return
        rpm = pwm = 0
        key = struct.pack("<I", Key.WANTED_SPEED)
        if self.info.has_configuration and (
            body := self._try(Command.CONFIGURATION, 8, key, _OPTIONAL_REPLY_TIME)
        ):
            rpm, pwm = struct.unpack_from("<HH", body, 4)
        self.send(
            self._motor, struct.pack("<H", (rpm or _RPM) if self._motor is Command.RPM else (pwm or _PWM))
        )
        time.sleep(_AFTER_COMMAND)

    def start_scan(self, mode: Mode) -> tuple[Layout, bytes]:
        """What the lidar says it will stream, and any of the stream that came with its answer."""
        if mode.reply_type == STANDARD.reply_type:
            self.send(Command.SCAN)
        else:
            self.send(Command.EXPRESS, bytes([mode.number, 0, 0, 0, 0]))

        def stream(data: bytes) -> tuple[Layout, bytes] | None:
            for layout in LAYOUTS.values():
                _, found, rest = data.partition(
                    protocol.descriptor(layout.reply_type, layout.size, stream=True)
                )
                if found:
                    return layout, rest
            return None

        if (started := self._await(stream, 2 * _REPLY_TIME)) is None:
            raise DeviceError(
                f"the RPLIDAR on {self.port.port} will not scan in mode {mode.name}: "
                "check its power, or set another mode"
            )
        return started

    def close(self) -> None:
        with contextlib.suppress(*PORT_FAULTS):
            if self._identified:
                self._stop()
        with contextlib.suppress(*PORT_FAULTS):
            self.port.close()

    def _stop(self) -> None:
        self.send(Command.STOP)
        time.sleep(_AFTER_COMMAND)
        if self._motor is not None:
            self.send(self._motor, bytes(2))
            time.sleep(_AFTER_COMMAND)
            return
        ports.leave_dtr(self.port, True)

    def _mode(self, number: int) -> Mode:
        name = self._setting(Key.MODE_NAME, 0, number).partition(b"\0")[0].decode("ascii", "ignore")
        return Mode(
            "".join(filter(str.isprintable, name)),
            number,
            self._number(Key.REPLY_TYPE, "<B", number),
            self._number(Key.SAMPLE_TIME, "<I", number) / 256e6,
            self._number(Key.MAX_RANGE, "<I", number) / 256 or math.inf,
        )

    def _number(self, key: Key, form: str, mode: int | None = None) -> int:
        return int(struct.unpack_from(form, self._setting(key, struct.calcsize(form), mode))[0])

    def _setting(self, key: Key, size: int, mode: int | None) -> bytes:
        payload = struct.pack("<I", key) if mode is None else struct.pack("<IH", key, mode)
        body = self._ask(Command.CONFIGURATION, 4 + size, payload)
        if body[:4] != payload[:4]:
            raise DeviceError(f"the RPLIDAR on {self.port.port} answers out of turn: check its cable")
        return body[4:]

    def _ask(self, command: Command, least: int, payload: bytes = b"") -> bytes:
        body = self._try(command, least, payload, _REPLY_TIME)
        if body is None:
            raise DeviceError(
                f"the RPLIDAR on {self.port.port} stopped answering: check its power and its cable"
            )
        return body

    def _try(self, command: Command, least: int, payload: bytes = b"", timeout: float = 0) -> bytes | None:
        self.send(command, payload)
        return self._await(
            lambda data: protocol.find_reply(data, protocol.REPLY_TYPES[command], least), timeout
        )

    def _await(self, find: Callable[[bytes], _Found | None], timeout: float) -> _Found | None:
        data, deadline = b"", time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0:
            data = data[-512:] + ports.read_waiting(self.port, left)
            if (found := find(data)) is not None:
                return found
        return None

    def _drain(self, quiet: float, longest: float) -> None:
        deadline = time.monotonic() + longest
        while ports.read_waiting(self.port, quiet) and time.monotonic() < deadline:
            pass


def connect(pattern: str | None, bauds: tuple[int, ...], wheels_port: str | None) -> Link:
    """The first lidar that answers, idle."""

    def identified(port: serial.Serial) -> Link:
        link = Link(port)
        link.identify(bauds)
        return link

    paths = ports.find_lidar_ports(pattern, protocol.USB_IDS, wheels_port)
    return ports.first_lidar("RPLIDAR", pattern, paths, identified, baud=bauds[0], dtr=False)
