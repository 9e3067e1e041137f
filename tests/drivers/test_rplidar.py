"""Both backends against the emulator, over a pty."""

import contextlib
import os
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import rplidar

from drivers import ports
from drivers.device import DeviceError
from drivers.emulators.rplidar import MODELS, RPLidarEmulator
from drivers.rplidar import RoboticiaLidar, RPLidar, link, roboticia
from drivers.rplidar.protocol import USB_IDS, Command, request
from drivers.sim import worlds
from drivers.sim.simulation import Simulation
from tests.drivers.support import PatientClock, lengthen_deadlines, take
from tests.robot.support import wait_until

both = pytest.mark.parametrize("kind", [RPLidar, RoboticiaLidar])


@pytest.fixture
def bench(tmp_path, monkeypatch):
    lengthen_deadlines(monkeypatch)
    with contextlib.ExitStack() as stack:

        def build(model="A1", kind=RPLidar, speed=3, **options):
            sim, clock = Simulation(worlds.room()), PatientClock(speed)
            sim.drive(0, 0)
            device = stack.enter_context(RPLidarEmulator(sim, tmp_path, model, clock=clock))
            lidar = kind(str(tmp_path / "rplidar*"), clock=clock, **options)
            stack.callback(lidar.close)
            return device, lidar

        yield build


def assert_true_to_the_room(device, angles, ranges):
    truth = device.sim.measure(np.full(len(angles), device.sim.now), angles)
    assert np.isfinite(ranges).sum() > 150
    assert np.nanmedian(np.abs(ranges / truth - 1)) < 0.02


@pytest.mark.parametrize("model", MODELS)
def test_each_model_is_found_scans_and_stops(bench, model):
    device, lidar = bench(model)
    lidar.open()
    scan = take(lidar)[0]
    assert lidar.description == f"RPLIDAR {model[:2]} on {device.port}"
    assert device.mode == device.model.modes[-1 if model.startswith("S") else 0]
    assert_true_to_the_room(device, scan.angles, scan.ranges)
    lidar.close()
    wait_until(lambda: device.mode is None and device.spinning == (device.model.motor is None))


def test_the_error_lists_the_rates_tried(bench, monkeypatch):
    monkeypatch.setattr(link, "_PROBES", [(0.001, 0.01)])
    device, lidar = bench()
    device.mute()
    with pytest.raises(DeviceError, match=r"115200, 256000, 460800, 1000000 baud.*power.*cable"):
        lidar.open()


def test_a_lidar_left_streaming_starts_twenty_times_of_twenty(bench):
    device, lidar = bench("C1", speed=6)
    for attempt in range(20):
        with ports.open_port(device.port, device.baud) as port:
            wait_until(lambda: device.mode is None)
            port.write(request(Command.EXPRESS, bytes(5)) if attempt % 2 else request(Command.SCAN))
            wait_until(lambda: port.in_waiting > 300)
            device.drop(1 + attempt)
        lidar.open()
        scan = take(lidar)[0]
        assert_true_to_the_room(device, scan.angles, scan.ranges)
        lidar.close()


@both
def test_status_costs_no_command_and_no_scan(bench, kind):
    device, lidar = bench(kind=kind)
    lidar.open()
    scans, asked = take(lidar), list(device.requests)
    for _ in range(3):
        assert (lidar.description[:10], lidar.counters) == ("RPLIDAR A1", {})
        scans += take(lidar)
    assert list(device.requests) == asked
    assert np.diff([scan.t for scan in scans]).max() < 1.5 / 5.5
    assert_true_to_the_room(device, scans[-1].angles, scans[-1].ranges)


@both
def test_silence_and_unplugging_end_in_errors_and_leak_nothing(bench, kind, monkeypatch):
    device, lidar = bench("A2", kind)
    before = threading.active_count(), len(list(Path("/proc/self/fd").iterdir()))
    lidar.open()
    with monkeypatch.context() as patch:
        patch.setattr("drivers.spinning.lidar._SCAN_TIMEOUT", 0.1)
        take(lidar)
        device.mute()
        with pytest.raises(DeviceError, match=r"power.*cable.*baud"):
            take(lidar, 100)
    device.mute(False)
    lidar.open()
    take(lidar)
    device.unplug()
    with pytest.raises(DeviceError, match="gone"):
        take(lidar, 100)
    with pytest.raises(DeviceError, match="no port"):
        lidar.open()
    device.plug("rplidar2")
    lidar.open()
    take(lidar)
    assert lidar.description.endswith("rplidar2")
    lidar.close()
    lidar.close()
    assert (threading.active_count(), len(list(Path("/proc/self/fd").iterdir()))) == before


def test_roboticia_cannot_wait_for_ever_for_a_reply(bench, monkeypatch):
    monkeypatch.setattr(roboticia, "_START_TIME", 0.1)
    device, lidar = bench(kind=RoboticiaLidar)
    monkeypatch.setattr(link.Link, "start_motor", lambda _: device.mute())
    with pytest.raises(DeviceError, match="stopped answering"):
        lidar.open()


@pytest.mark.parametrize("mode", ["express", "Sensitivity"])
def test_garbage_is_skipped_and_counted(bench, mode):
    device, lidar = bench(mode=mode)
    lidar.open()
    take(lidar)
    device.garbage(101)
    scan = take(lidar, 4)[-1]
    assert lidar.counters["resyncs"] + lidar.counters["bad_checksums"]
    assert_true_to_the_room(device, scan.angles, scan.ranges)


def test_a_protection_stop_is_reset_or_reported(bench):
    device, lidar = bench()
    device.fail()
    lidar.open()
    assert take(lidar)
    device.fail(lasting=True)
    with pytest.raises(DeviceError, match="fault 8001"):
        lidar.open()


def test_an_unknown_mode_lists_the_known_ones(bench):
    with pytest.raises(DeviceError, match="Standard, Express, Sensitivity"):
        bench(mode="Turbo")[1].open()


@pytest.mark.parametrize("scan_type", ["normal", "express"])
def test_the_unchanged_library_understands_the_emulator(bench, scan_type):
    device, _ = bench("A2")
    client = rplidar.RPLidar(device.port, timeout=30)
    client._serial.setDTR = lambda _: None
    with contextlib.closing(client._serial):
        assert (client.get_info()["model"], client.get_health()) == (0x28, ("Good", 0))
        measures = client.iter_measures(scan_type, max_buf_meas=False)
        degrees, millimetres = np.array([next(measures)[2:] for _ in range(400)]).T
    if scan_type == "express":
        # The library takes the parallax's top bit for a sign, so only the ranges can be compared.
        truth = device.sim.measure(np.full(400, device.sim.now), np.linspace(0, 2 * np.pi, 400))
        assert np.median(millimetres[millimetres > 0]) / 1000 == pytest.approx(np.nanmedian(truth), rel=0.15)
    else:
        assert_true_to_the_room(
            device, -np.radians(degrees), np.where(millimetres, millimetres / 1000, np.nan)
        )


def test_ports_explain_why_they_do_not_open(bench, tmp_path):
    device, _ = bench()
    with ports.open_port(device.port, 115200), pytest.raises(DeviceError, match="in use"):
        ports.open_port(device.port, 115200)
    with pytest.raises(DeviceError, match="not there"):
        ports.open_port(os.fspath(tmp_path / "absent"), 115200)
    (tmp_path / "plain[1]").touch()
    with pytest.raises(DeviceError, match="as a serial port"):
        ports.open_port(*ports.find_ports(str(tmp_path / "plain[1]")), 115200)


def test_only_known_usb_ids_are_found(monkeypatch):
    listed = [SimpleNamespace(device="a", vid=0x10C4, pid=0xEA60), SimpleNamespace(device="b", vid=1, pid=2)]
    monkeypatch.setattr(ports.list_ports, "comports", lambda: listed)
    assert ports.find_ports(None, USB_IDS) == ["a"]
