"""Runs all checks. A fault does not stop later checks, unless they would disturb a running service."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

from drivers.device import Clock
from piloc.address import find_socket, is_live
from piloc.errors import InputError
from robot.doctor.board import check_board
from robot.doctor.devices import check_lidar, check_motors, check_wheels
from robot.doctor.findings import Finding, fault
from robot.doctor.ports import list_usb_ports
from robot.doctor.service import check_report, fetch_report
from robot.mapping.kinds import map_kind
from robot.server.auth import Authenticator
from robot.server.listeners import open_listeners
from robot.settings.sections import Settings
from robot.storage.last_map import LastMapStore
from robot.storage.map_folder import maps_folder


def run_checks(
    settings: Settings, seconds: float, clock: Clock = time.monotonic, map_file: Path | None = None
) -> Iterator[Finding]:
    """Listens to each device for `seconds`. The map is the one that `piloc run` would choose."""
    yield from list_usb_ports()
    yield from check_board(settings)
    yield from _check_map(settings, map_file)
    try:
        path = Path(settings.socket.path) if settings.socket.path else find_socket()
        report = fetch_report(path) if path.is_socket() and is_live(path) else None
    except (OSError, InputError) as error:
        yield fault("socket", f"{error}; fix that or stop the service, so that the devices can be tested")
        return
    if report is None:
        yield from _check_socket(settings, path)
    elif report["health"].get("devices"):
        yield Finding("ok", "socket", f"a service is running at {path}, and reports on its devices")
        yield from check_report(report)
        return
    else:
        yield Finding("note", "socket", f"a service that has no devices is running at {path}")
    yield from check_lidar(settings, seconds, clock)
    yield from check_wheels(settings, seconds, clock)
    yield from check_motors(settings)


def _check_map(settings: Settings, given: Path | None) -> Iterator[Finding]:
    file, folder, kind = settings.map.file, settings.map.folder, map_kind(settings)
    if folder and not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises for some names)
        yield fault("map", f"map.folder is {folder}, which is not a folder: make it or fix the name")
    try:
        chosen = given or LastMapStore(maps_folder(folder, file), file).recall(kind.files)
    except InputError as error:
        chosen = None
        yield Finding("note", "map", f"the service would start without the map last used: {error}")
    if chosen:
        file = str(chosen)
    elif not (file and os.path.lexists(file)):
        place = f" at {file}" if file else ""
        yield Finding(
            "note", "map", f"there is none yet{place}: make one with `piloc teleop`, or set map.file"
        )
        return
    try:
        saved = kind.read(Path(file))
        saved.localizer(0, None)
    except (InputError, OSError) as error:
        yield fault("map", error)
    else:
        yield Finding("ok", "map", f"{file} is {saved.summary}")
        yield from (Finding("note", "map", warning) for warning in saved.warnings)


def _check_socket(settings: Settings, path: Path) -> Iterator[Finding]:
    try:
        with open_listeners(settings.socket) as listeners:
            warnings = Authenticator(listeners.values(), settings.access).warnings
    except InputError as error:
        yield fault("socket", error)
    else:
        yield Finding("ok", "socket", f"no service is running, and one could listen at {path}")
        yield from (Finding("note", "socket", warning) for warning in warnings)
