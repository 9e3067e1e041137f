"""Finding and opening serial ports. Only a port that the user named, or of a known USB id, is touched."""

from __future__ import annotations

import errno
import glob
import os
import select
import termios
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from typing import TypeVar

import serial
from serial.tools import list_ports

from drivers.device import DeviceError

UsbId = tuple[int, int]
"""Vendor and product."""

_Found = TypeVar("_Found")

BITS_PER_BYTE = 10
PORT_FAULTS = (OSError, termios.error)
_WRITE_TIMEOUT = 0.5
_LARGEST_READ = 1 << 16


def find_ports(pattern: str | None, usb_ids: Collection[UsbId] = ()) -> list[str]:
    """The ports that now match a path or glob or, if there is none, one of the USB ids."""
    if pattern is None:
        return sorted(port.device for port in list_ports.comports() if (port.vid, port.pid) in usb_ids)
    # The names under /dev/serial/by-id may hold brackets.
    return glob.glob(glob.escape(pattern)) or sorted(glob.glob(pattern))  # noqa: PTH207


def find_lidar_ports(pattern: str | None, usb_ids: Collection[UsbId], wheels_port: str | None) -> list[str]:
    """Never the wheels' port: a lidar's commands could mean anything to a board that drives motors."""
    found = find_ports(pattern, usb_ids)
    taken = {*map(os.path.realpath, find_ports(wheels_port))} if wheels_port else set()
    free = [port for port in found if os.path.realpath(port) not in taken]
    if found and not free:
        raise DeviceError(f"{found[0]} is wheels.port too: plug the lidar in, and set lidar.port to it")
    return free


def open_port(path: str, baud: int, *, timeout: float = 0.0, dtr: bool = True) -> serial.Serial:
    """Opens it as 8N1, and locks it against other programs that ask for the lock."""
    port = serial.Serial(None, baud, timeout=timeout, write_timeout=_WRITE_TIMEOUT, exclusive=True)
    port.port, port.dtr = path, dtr
    try:
        port.open()
    except (OSError, ValueError, termios.error) as error:
        raise DeviceError(_explain(path, baud, error)) from error
    return port


def first_lidar(
    maker: str,
    pattern: str | None,
    paths: list[str],
    start: Callable[[serial.Serial], _Found],
    *,
    baud: int,
    dtr: bool,
) -> _Found:
    """Opens each path in turn, until `start` finds a lidar there and raises nothing."""
    failures = []
    for path in paths:
        try:
            with ExitStack() as opened:
                found = start(opened.enter_context(open_port(path, baud, dtr=dtr)))
                opened.pop_all()
        except (*PORT_FAULTS, ValueError) as error:
            failures.append(
                str(error) if isinstance(error, DeviceError) else f"{path} fails: check its adapter"
            )
        else:
            return found
    missing = f"there is no port {pattern}" if pattern else f"no {maker} is plugged into USB"
    raise DeviceError("; ".join(failures) or f"{missing}: check the cable, the power and the port's name")


def read_waiting(port: serial.Serial, timeout: float) -> bytes:
    """All that has arrived, as soon as there is any. Empty after `timeout` seconds of silence."""
    try:
        if not select.select((line := port.fileno(),), (), (), timeout if timeout > 0 else 0)[0]:
            return b""
        # pyserial's own read would ask the kernel twice more. A port that is ready and empty has gone.
        if not (data := os.read(line, _LARGEST_READ)):
            raise ConnectionResetError
        return data
    except BlockingIOError:  # Another program took it.
        return b""
    except OSError as error:
        raise DeviceError(f"{port.port} has gone: check its cable and its power") from error


def write_all(port: serial.Serial, data: bytes) -> None:
    """As `port.write`, which is left to handle only what does not fit at once."""
    with suppress(BlockingIOError):
        data = data[os.write(port.fileno(), data) :]
    if data:
        port.write(data)


def set_dtr(port: serial.Serial, level: bool) -> None:
    """Does nothing to a port that has no such wire."""
    try:
        port.dtr = level
    except OSError as error:
        if error.errno not in (errno.ENOTTY, errno.EINVAL):
            raise


def leave_dtr(port: serial.Serial, level: bool) -> None:
    """Sets it to outlast the port's closing, which would otherwise clear it."""
    set_dtr(port, level)
    settings = termios.tcgetattr(port)
    settings[2] &= ~termios.HUPCL
    termios.tcsetattr(port, termios.TCSANOW, settings)


def _explain(path: str, baud: int, error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"{path} is not there: check the cable, the power and the port's name"
    if code in (errno.EACCES, errno.EPERM):
        return f"{path} may not be opened: add this user to the group dialout, then log in again"
    if code in (errno.EBUSY, errno.EAGAIN):
        return f"{path} is in use: stop the other program that has it (`fuser -v` names it)"
    return f"{path} does not open as a serial port at {baud} baud: check the port's name and its adapter"
