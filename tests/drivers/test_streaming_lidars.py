"""The LDROBOT and YDLIDAR drivers, on a pty."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

from drivers.device import DeviceError
from drivers.emulators.streaming import LDRobotEmulator, YDLidarEmulator
from drivers.sim import Simulation, worlds
from drivers.sim.lidar import LD19
from drivers.streaming import LDRobot, YDLidar, ld_format, listening
from tests.drivers.support import PatientClock, lengthen_deadlines, take
from tests.robot.support import wait_until

EXACT = replace(LD19, noise=0.0, noise_floor=0.0, invalid=0.0, max_range=30)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    lengthen_deadlines(monkeypatch)
    monkeypatch.setattr(listening, "WAITS", [0.1 * 3**n for n in range(5)])
    with contextlib.ExitStack() as stack:

        def build(name, kind=None, **options):
            sim, clock, is_ld = (
                Simulation(worlds.room(), lidar=EXACT),
                PatientClock(2),
                name in ld_format.MODELS,
            )
            sim.drive(0, 0.5)
            emulator = LDRobotEmulator if is_ld else YDLidarEmulator
            device = stack.enter_context(emulator(sim, tmp_path, name, clock=clock))
            lidar = (kind or (LDRobot if is_ld else YDLidar))(device.port, clock=clock, **options)
            stack.callback(lidar.close)
            return device, lidar

        yield build


def assert_true(device, scan):
    """Each beam, at its own angle and time. Without the parallax, it would be some 10 cm out."""
    device.sim.advance_to(scan.t)
    errors = abs(device.sim.measure(scan.t + scan.offsets, scan.angles) - scan.ranges)
    assert np.isfinite(errors).sum() > 150
    assert np.nanpercentile(errors, 70) < 0.03
    assert -scan.offsets[0] == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    ("name", "found"),
    [
        *[(name, name) for name in ("STL-19P", "STL-27L", "LD14P", "X4", "X4 Pro", "G2", "T-mini Plus")],
        *[("LD06", "LD06 or LD19"), ("LD19", "LD06 or LD19"), ("LD14", "LD14 or LD08"), ("X3", "X2 or X3")],
    ],
)
def test_each_model_is_found_and_gives_true_scans(bench, name, found):
    device, lidar = bench(name)
    lidar.open()
    assert_true(device, take(lidar, 5)[-1])
    assert lidar.description == f"{lidar.maker} {found} on {device.port}"
    lidar.close()
    if isinstance(lidar, LDRobot):
        assert not device.received
    elif device.model.stop:
        wait_until(lambda: not device.streaming)


@pytest.mark.parametrize("name", ["COIN-D4", "X4", "LD08"])
def test_a_named_model_is_taken_as_given(bench, name):
    device, lidar = bench(name, model=name)
    lidar.open()
    assert_true(device, take(lidar, 5)[-1])
    assert name in lidar.description


def test_a_g2_that_was_left_streaming_is_still_told_from_a_t_mini(bench):
    device, lidar = bench("G2")
    device.streaming = True
    lidar.open()
    assert "G2" in lidar.description


@pytest.mark.parametrize("name", ["LD19", "X4"])
def test_damage_is_counted_and_costs_no_timing(bench, name):
    device, lidar = bench(name)
    lidar.open()
    take(lidar, 3)
    device.drop(300)
    take(lidar, 2)
    device.garbage(40)
    assert_true(device, take(lidar, 3)[-1])
    assert lidar.counters["bad_checksums"] + lidar.counters["resyncs"] >= 2


def test_the_other_makers_lidar_is_named_and_sent_nothing(bench):
    device, lidar = bench("LD06", YDLidar, baud=230400)
    with pytest.raises(DeviceError, match=r'LDROBOT LD06 or LD19: set lidar\.kind = "ldrobot"'):
        lidar.open()
    assert not device.received


def test_silence_lists_the_rates_tried(bench, monkeypatch):
    monkeypatch.setattr(listening, "WAITS", [0.01])
    device, lidar = bench("LD19")
    device.mute()
    with pytest.raises(DeviceError, match=r"115200, 230400, 921600 baud.*power"):
        lidar.open()
