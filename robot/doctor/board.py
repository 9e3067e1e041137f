"""What a Raspberry Pi itself can do to a lidar: too little power, and a login console on its UART."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from drivers.ports import find_ports
from robot.doctor.findings import Finding, fault
from robot.settings.sections import Settings

ROOT = Path("/")


def check_board(settings: Settings) -> Iterator[Finding]:
    if _read("proc/device-tree/chosen/power/usb_max_current_enable") == bytes(4):
        yield Finding(
            "note",
            "power",
            "this Pi gives USB only 600 mA, and an RPLIDAR A2M12 or S2 needs up to 1,500 mA to start: "
            "use a 5 A supply, or a powered hub",
        )
    for alarm in (ROOT / "sys/class/hwmon").glob("*/in0_lcrit_alarm"):
        if _read(alarm).strip() == b"1" and _read(alarm.with_name("name")).strip() == b"rpi_volt":
            yield fault("power", "the Pi's voltage is too low: use a stronger supply, apart from the motors'")
    names = re.findall(r"(?<!\S)console=(\w+)", _read("proc/cmdline").decode(errors="replace"))
    consoles = {os.path.realpath(ROOT / "dev" / name) for name in names}
    for subject, pattern in ("lidar", settings.lidar.port), ("wheels", settings.wheels.port):
        for port in find_ports(pattern) if pattern else ():
            if os.path.realpath(port) in consoles:
                yield fault(
                    subject,
                    f"{port} has a login console: in `sudo raspi-config`, under Interface Options and "
                    "Serial Port, turn the login shell off and the port on, then reboot",
                )


def _read(path: Path | str) -> bytes:
    with suppress(OSError):
        return (ROOT / path).read_bytes()
    return b""
