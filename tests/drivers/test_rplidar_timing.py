"""The emulator's bytes through the decoders, on a stepped clock, against the simulator's truth."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from drivers.emulators.rplidar import RPLidarEmulator
from drivers.rplidar.decoders import decoder_for
from drivers.rplidar.packets import LAYOUTS, parallax
from drivers.rplidar.protocol import Command, request
from drivers.sim import worlds
from drivers.sim.lidar import A1
from drivers.sim.simulation import Simulation
from drivers.spinning.sweeps import Sweeps

EXACT = replace(A1, noise=0.0, noise_floor=0.0, invalid=0.0)


def run(model, number, seconds=3.0, drift=0.0, damage=lambda now, data: data):
    """Reads come at random, and each is noticed 4 ms late on average."""
    sim, rng, counters, wire = Simulation(worlds.room(), lidar=EXACT), np.random.default_rng(2), Counter(), []
    sim.drive(0.1, 1.5)
    device = RPLidarEmulator(sim, "", model, clock=lambda: 0.0)
    device.drift, device.spinning, device.send = drift, True, lambda data, at=None: wire.append(data)
    device.receive(request(Command.EXPRESS, bytes([number, 0, 0, 0, 0])) if number else request(Command.SCAN))
    wire.clear()
    layout = LAYOUTS[device.mode.reply_type]
    decoder, sweeps = decoder_for(layout, counters), Sweeps(layout.stream(device.mode, device.baud), counters)
    now, scans = 0.0, []
    while now < seconds:
        now += rng.uniform(0.002, 0.02)
        device.tick(now)
        data = damage(now, b"".join(wire))
        wire.clear()
        now += rng.exponential(0.004)
        if (samples := decoder.feed(data)) is not None:
            scans += sweeps.add(samples, decoder.held, now)
    sim.advance_to(now + 1)
    return device, scans, counters


def time_errors(device, scan):
    """The emulator's head turns evenly, so a beam's angle tells when it was truly taken."""
    seen = np.isfinite(scan.ranges)
    trail = parallax((scan.ranges[seen] * 1000).astype(int)) if device.model.info.series < 4 else 0
    speed = 360 * device.model.rate
    return (
        (speed * (scan.t + scan.offsets[seen]) + np.degrees(scan.angles[seen]) - trail + 180) % 360 - 180
    ) / speed


def range_errors(device, scan):
    errors = np.abs(device.sim.measure(scan.t + scan.offsets, scan.angles) - scan.ranges)
    return errors[np.isfinite(scan.ranges)]


@pytest.mark.parametrize(
    ("model", "number"), [("A1", 0), ("A1", 1), ("A1", 2), ("C1", 0), ("S1", 1), ("S3", 1)]
)
def test_scans_agree_with_the_truth(model, number):
    device, scans, counters = run(model, number, drift=0.01)
    assert not counters
    assert np.diff([scan.t for scan in scans[-8:]]) == pytest.approx(1 / device.model.rate, abs=0.004)
    for scan in scans[-6:]:
        assert len(scan.ranges) == pytest.approx(1 / device.model.rate / device.mode.sample_time, rel=0.04)
        assert np.isfinite(scan.ranges).mean() > 0.9
        assert scan.offsets[-1] == 0
        assert np.abs(time_errors(device, scan)).max() < 0.003
        assert np.percentile(range_errors(device, scan), 90) < 0.025


@pytest.mark.parametrize("drift", [-0.5, 0.1, 1.0])
def test_a_sample_rate_far_from_the_advertised_one_is_learnt(drift):
    device, scans, _ = run("C1", 1, 4.0, drift)
    assert scans[-1].t > 3.7
    assert np.abs(time_errors(device, scans[-1])).max() < 0.003


@pytest.mark.parametrize("number", [0, 1])
def test_times_hold_across_lost_bytes(number):
    rng = np.random.default_rng(3)
    device, scans, counters = run(
        "C1", number, damage=lambda now, data: data[33 * (now > 1 and rng.random() < 0.1) :]
    )
    assert counters.total() > 5
    assert len(scans) >= 24
    assert max(np.abs(time_errors(device, scan)).max() for scan in scans[10:]) < 0.003


@pytest.mark.parametrize("number", [0, 1])
@pytest.mark.parametrize("pause", [0.1, 0.33, 0.6])
def test_whole_turns_lost_leave_no_scan_with_an_old_time(number, pause):
    device, scans, _ = run("C1", number, 3.5, damage=lambda now, data: b"" if 2 < now < 2 + pause else data)
    assert scans[-1].t > 3.3
    assert max(np.median(range_errors(device, scan)) for scan in scans) < 0.03
