"""Tests the lidar and the wheels through their real drivers."""

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np
from msgspec.structs import replace

from drivers.device import Clock, Device, DeviceError
from drivers.ports import find_lidar_ports, find_ports
from drivers.wheels.gpio_chip import pin_factory, wrap_pin_errors
from estimator.readings import Reading, Scan
from piloc.errors import InputError
from robot.doctor.findings import Finding, check_beams, check_rate, fault
from robot.doctor.makers import ask_other_makers, other_makers
from robot.doctor.ports import LIDAR_USB_IDS, port_problem
from robot.hardware.devices import build_lidar
from robot.hardware.drivetrain import build_drivetrain
from robot.settings.devices import MotorSettings
from robot.settings.sections import Settings

_SPIN_UP = 10.0


def check_lidar(settings: Settings, seconds: float, clock: Clock) -> Iterator[Finding]:
    lidar = settings.lidar
    if lidar.kind == "socket":
        yield Finding("note", "lidar", 'there is nothing to test, since lidar.kind is "socket"')
        return
    free: list[str] = []
    if lidar.address is None:
        usb_ids = LIDAR_USB_IDS["hokuyo" if lidar.kind == "hokuyo" else "ydlidar"]
        try:
            found = find_lidar_ports(lidar.port, usb_ids, settings.wheels.port)
        except DeviceError as error:
            yield fault("lidar", error)
            return
        free = yield from _usable_ports("lidar", found)
        if found and not free:
            return
        own = find_lidar_ports(
            lidar.port, LIDAR_USB_IDS.get(lidar.kind, LIDAR_USB_IDS["rplidar"]), settings.wheels.port
        )
        others = {} if lidar.kind == "hokuyo" else other_makers(free, lidar.kind)
        free = [port for port in free if port not in others and port in own]  # Nothing is sent to a GPS.
        yield from (Finding("note" if free else "FAULT", "lidar", text) for text in others.values())
        if others and not free:
            return
        if free and free != found:
            settings = replace(settings, lidar=replace(lidar, port=free[0]))
    try:
        yield from _test_device("lidar", build_lidar(settings, clock), seconds, clock)
    except (OSError, InputError) as error:
        asked = (ask_other_makers(port, lidar.kind, clock) for port in free if lidar.kind != "hokuyo")
        yield fault("lidar", next(filter(None, asked), error))


def check_wheels(settings: Settings, seconds: float, clock: Clock) -> Iterator[Finding]:
    wheels = settings.wheels
    # Without motors there is nothing here that could drive one.
    device = build_drivetrain(wheels, MotorSettings(), clock).device
    if device is None:
        yield Finding("note", "wheels", f'there is nothing to test, since wheels.source is "{wheels.source}"')
        return
    ports = find_ports(wheels.port) if wheels.source == "bridge" else []
    if not ports or (yield from _usable_ports("wheels", ports)):
        try:
            yield from _test_device("wheels", device, seconds, clock)
        except (OSError, InputError) as error:
            yield fault("wheels", error)


def check_motors(settings: Settings) -> Iterator[Finding]:
    if settings.motors.kind == "none":
        return
    try:
        build_drivetrain(settings.wheels, settings.motors)
        if settings.motors.kind != "bridge":
            with wrap_pin_errors("the GPIO pins"):
                pin_factory()
            yield Finding("ok", "gpio", "the GPIO chip can be used")
    except InputError as error:
        yield fault("motors", error)
    except OSError as error:
        yield fault("gpio", error)
    else:
        yield Finding("note", "motors", "their settings agree; they were not driven")


def _usable_ports(name: str, ports: list[str]) -> Generator[Finding, None, list[str]]:
    """Returns the ports that can be opened. The others are a fault only if there is none."""
    problems = {port: port_problem(port) for port in ports}
    free = [port for port in ports if not problems[port]]
    for text in filter(None, problems.values()):
        yield Finding("note" if free else "FAULT", name, text)
    return free


def _test_device(name: str, device: Device, seconds: float, clock: Clock) -> Iterator[Finding]:
    readings = _listen(device, seconds, clock)
    span = readings[-1].t - readings[0].t if readings else 0.0
    yield from check_rate(
        name, device.description, (len(readings) - 1) / span if span else 0.0, device.counters
    )
    if ranges := [reading.ranges for reading in readings if isinstance(reading, Scan)]:
        yield check_beams(np.concatenate(ranges))


def _listen(device: Device, seconds: float, clock: Clock) -> list[Reading]:
    readings: list[Reading] = []
    with closing(device):
        device.open()
        deadline = clock() + _SPIN_UP
        while len(readings) < 2 and clock() < deadline:
            readings += device.read()
        deadline = clock() + seconds
        while clock() < deadline:
            readings += device.read()
    return readings
