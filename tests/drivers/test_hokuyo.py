import os
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.device import DeviceError
from drivers.emulators.hokuyo import HokuyoEmulator
from drivers.hokuyo import Hokuyo, driver, links
from drivers.hokuyo.scip import STAMP_WRAP
from drivers.sim import Simulation
from drivers.sim.lidar import URG_04LX

EXACT = replace(URG_04LX, noise=0.0, noise_floor=0.0, invalid=0.0, max_range=3.0)


@pytest.fixture
def connect(tmp_path, monkeypatch):
    """Time passes only while the driver waits for bytes, so the machine's speed does not matter."""
    monkeypatch.setattr(driver, "_REPLY_TIMEOUT", 30)
    with ExitStack() as stack:

        def connect(model="URG-04LX", tcp=False):
            rig = SimpleNamespace(now=0.0, step=0.001, sim=Simulation(seed=2, lidar=EXACT))
            rig.sensor = HokuyoEmulator(rig.sim, tmp_path, model, tcp, clock=lambda: rig.now)
            stack.enter_context(rig.sensor)
            rig.lidar = Hokuyo(str(tmp_path / "ttyACM*"), rig.sensor.address, clock=lambda: rig.now)
            stack.callback(rig.lidar.close)
            link = links.TcpLink if tcp else links.SerialLink

            def receive(self, timeout, receive=link.receive):
                rig.sensor.pump()
                rig.now += rig.step
                rig.sensor.pump()
                return receive(self, 0)

            monkeypatch.setattr(link, "receive", receive)
            return rig

        yield connect


def take(rig, count):
    scans = []
    while len(scans) < count:
        scans += rig.lidar.read()
    return scans


def agreement(rig, scan):
    """The share of beams that read, to 1 cm, what lay at their angle at their time."""
    rig.sim.advance_to(scan.t)
    true = rig.sim.measure(scan.t + scan.offsets, scan.angles)
    return np.isclose(scan.ranges, true, atol=0.01).mean()


@pytest.mark.parametrize(
    ("model", "tcp", "beams", "period"),
    [("URG-04LX", False, 682, 0.1), ("UTM-30LX", False, 1081, 0.025), ("UST-10LX", True, 1081, 0.025)],
)
def test_scans_agree_with_the_truth_in_angle_range_and_time(connect, model, tcp, beams, period):
    rig = connect(model, tcp)
    rig.sensor.epoch = STAMP_WRAP - round(5000 * period) - 300
    rig.sim.drive(0.1, 1.5)
    rig.lidar.open()
    scans = take(rig, 30)
    assert rig.lidar.description.startswith(f"Hokuyo {model} on ")
    assert np.diff([scan.t for scan in scans]) == pytest.approx(period, abs=0.0011)
    for scan in scans:
        assert len(scan.ranges) == beams
        assert agreement(rig, scan) > 0.97
        # The emulator faces the front half-way through each turn.
        facing_front = scan.t + scan.offsets[np.abs(scan.angles).argmin()]
        assert facing_front % period == pytest.approx(period / 2, abs=0.002)
    assert any(np.isinf(scan.ranges).any() for scan in scans)
    assert agreement(rig, replace(scans[-1], t=scans[-1].t - 0.05)) < 0.7
    assert not rig.lidar.counters


def test_a_covered_window_is_invalid_and_not_empty(connect):
    rig = connect()
    rig.sim.cover()
    rig.lidar.open()
    assert np.isnan(take(rig, 1)[0].ranges).all()


@pytest.mark.parametrize("left", [b"SCIP2.0\nMD0044072501000\n", b"SCIP2.0\nTM0\n", b"SCIP2.0\nMD00", b"G"])
def test_it_starts_from_whatever_state_was_left(connect, left):
    rig = connect()
    with rig.sensor.lock:
        rig.sensor.receive(left)
        rig.now = 0.185
        rig.sensor.pump()
    rig.lidar.open()
    assert agreement(rig, take(rig, 1)[0]) > 0.97
    assert rig.now < 1


def test_it_asks_nothing_while_scanning_and_turns_the_laser_off_after(connect):
    rig = connect()
    rig.lidar.open()
    heard = rig.sensor.commands_received
    take(rig, 3)
    assert rig.sensor.commands_received == heard
    rig.lidar.close()
    rig.lidar.close()
    rig.sensor.pump()
    assert not rig.sensor.streaming


def test_garbage_and_loss_are_counted_and_recovered_from(connect):
    rig = connect()
    rig.lidar.open()
    for count in (1, 30, 700):
        for fault in (rig.sensor.garbage, rig.sensor.drop):
            fault(count)
            assert all(agreement(rig, scan) > 0.97 for scan in take(rig, 2))
    assert rig.lidar.counters.total() >= 5


def test_it_comes_back_under_another_name(connect):
    rig = connect()
    rig.lidar.open()
    rig.sensor.unplug()
    with pytest.raises(DeviceError, match="has gone"):
        take(rig, 1)
    with pytest.raises(DeviceError, match="is not there"):
        rig.lidar.open()
    rig.sensor.plug("ttyACM1")
    rig.lidar.open()
    assert take(rig, 1)
    assert rig.lidar.description.endswith("ttyACM1")


def test_a_self_check_is_waited_out_but_a_fault_is_reported(connect):
    rig = connect()
    rig.lidar.open()
    rig.step = 0.05
    rig.sensor.report("21")
    while rig.now < 8:
        assert not rig.lidar.read()
    rig.sensor.report("98")
    assert take(rig, 1)
    rig.sensor.report("55")
    with pytest.raises(DeviceError, match="fault '55'"):
        take(rig, 5)


def test_a_frozen_sensor_clock_is_a_fault(connect):
    rig = connect()
    rig.lidar.open()
    rig.step, rig.sensor.drift = 0.05, -1
    with pytest.raises(DeviceError, match="no usable scans"):
        take(rig, 3)
    assert rig.lidar.counters["bad_stamps"]


def test_a_silent_port_names_what_to_check(connect, monkeypatch):
    rig = connect()
    rig.sensor.mute()
    monkeypatch.setattr(driver, "_REPLY_TIMEOUT", 0.01)
    with pytest.raises(DeviceError, match=r"no Hokuyo answers.*power.*cable"):
        rig.lidar.open()


def test_with_no_address_it_looks_only_on_usb(monkeypatch):
    monkeypatch.setattr("serial.tools.list_ports.comports", list)
    monkeypatch.setattr("socket.create_connection", lambda *_: pytest.fail("it used the network"))
    with pytest.raises(DeviceError, match="no Hokuyo is on USB"):
        Hokuyo().open()


def test_ethernet_with_split_replies_stalls_and_resets(connect):
    rig = connect("UST-10LX", tcp=True)
    rig.sensor.split(400)
    descriptors, ends = set(), []
    for cycle in range(24):
        rig.step = 0.001
        rig.lidar.open()
        scans = take(rig, 2)
        assert all(agreement(rig, scan) > 0.97 for scan in scans)
        ends += [scan.t for scan in scans]
        descriptors.add(len(os.listdir("/proc/self/fd")))  # noqa: PTH208
        for _ in range(cycle):
            rig.lidar.read()
        rig.step = 0.25
        (rig.sensor.reset, rig.sensor.unplug, rig.sensor.mute)[cycle % 3]()
        with pytest.raises(DeviceError, match="check"):
            take(rig, 50)
        rig.lidar.close()
        rig.sensor.mute(False)
        if cycle % 3 == 1:
            with pytest.raises(DeviceError, match="no connection"):
                rig.lidar.open()
            rig.sensor.plug()
    assert ends == sorted(set(ends))
    assert len(descriptors) == 1


def test_a_sensor_that_is_still_booting_is_waited_for(connect, monkeypatch):
    monkeypatch.setattr("drivers.hokuyo.driver._POLL", 0)
    rig = connect()
    rig.sensor.booting_until = rig.now + 3
    rig.lidar.open()
    assert agreement(rig, take(rig, 2)[-1]) > 0.9


@pytest.mark.parametrize("seconds", [-3000, -5, 5, 3000])
def test_scans_stamped_by_another_clock_are_timed_by_their_arrival(connect, seconds):
    rig = connect()
    rig.sensor.scan_clock_offset = seconds
    rig.lidar.open()
    assert take(rig, 5)[-1].t == pytest.approx(rig.now, abs=0.1)
