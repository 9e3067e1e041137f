"""Which serial ports exist, and whether they can be opened. Nothing here opens one."""

import grp
import os
import pwd
import stat
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from serial.tools import list_ports

from drivers import hokuyo
from drivers.ports import UsbId
from drivers.rplidar import protocol as rplidar
from drivers.streaming import listening
from robot.doctor.findings import Finding

LIDAR_USB_IDS: dict[str, Collection[UsbId]] = {
    "rplidar": rplidar.USB_IDS,
    "ldrobot": listening.USB_IDS,
    "ydlidar": listening.USB_IDS,
    "hokuyo": hokuyo.USB_IDS,
}


def list_usb_ports() -> Iterator[Finding]:
    ports = sorted(list_ports.comports())
    for port in ports:
        if port.vid is not None:
            kinds = [kind for kind, ids in LIDAR_USB_IDS.items() if (port.vid, port.pid) in ids]
            guess = (
                ", which suits lidar.kind = " + " or ".join(f'"{kind}"' for kind in kinds) if kinds else ""
            )
            usb_id = f"{port.vid:04x}:{port.pid:04x}"
            yield Finding("note", "usb", f"{port.device} is {port.description} ({usb_id}){guess}")
    same = Counter((port.vid, port.pid, port.serial_number) for port in ports if port.vid is not None)
    if any(count > 1 for count in same.values()):
        yield Finding(
            "note", "usb", "two adapters have the same id and serial number: name them by /dev/serial/by-path"
        )


def port_problem(port: str) -> str | None:
    """Why that port cannot be opened, and the fix."""
    try:
        node = Path(port).stat()
    except OSError as error:
        return f"{port} cannot be reached ({error.strerror}): check the cable and the port's name"
    if not stat.S_ISCHR(node.st_mode):
        return f"{port} is not a serial port: name one, such as those in /dev/serial/by-id"
    if not os.access(port, os.R_OK | os.W_OK):
        return f"{port} may not be opened: {_permission_fix(node)}"
    if holders := ", ".join(_holders(os.path.realpath(port))):
        return f"{port} is held by {holders}: stop that program; if it is piloc, give its socket.path"
    return None


def _permission_fix(node: os.stat_result) -> str:
    with suppress(KeyError):
        group, user = grp.getgrgid(node.st_gid), pwd.getpwuid(os.getuid()).pw_name
        if node.st_gid and node.st_mode & 0o060 == 0o060:
            if user in group.gr_mem:
                return f"log in again, so that your membership of the group {group.gr_name} takes effect"
            return f"run `sudo adduser {user} {group.gr_name}`, then log in again"
    return "run `sudo piloc install` for its udev rules, which give it to the group dialout, and replug it"


def _holders(device: str) -> Iterator[str]:
    """Only root sees into other users' processes."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if int(process.name) != os.getpid() and device in _open_files(process):
                name = (process / "comm").read_text(errors="replace").strip()
                yield f"{name} (process {process.name})"


def _open_files(process: Path) -> Iterator[str]:
    for link in (process / "fd").iterdir():
        with suppress(OSError):
            yield str(link.readlink())
