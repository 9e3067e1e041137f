"""What a controller relies on: fresh poses, speeds, a smooth odom frame, and time that goes forwards."""

import itertools
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.sim import Simulation
from drivers.wheels.arduino import FRAME_RATE
from drivers.wheels.kinematics import base_speeds
from estimator.frontend.drift import Drift
from estimator.geometry import Pose, between
from estimator.mcl.localizer import Localizer
from estimator.readings import Scan
from piloc.address import HostPort
from piloc.client import Client
from robot.service.odom_frame import OdomFrame
from robot.service.publisher import Publisher
from robot.service.session import Session
from tests.browser.support import Script
from tests.robot.live import live
from tests.robot.service.test_service import play, running
from tests.robot.support import PATIENCE, RawClient, wait_until

DOCS = Path(__file__).parents[3] / "docs"


def published(sim, seconds, late=0.06, edit=lambda scan: scan, timing=None):
    """The poses of a live service whose scans reach it that much after their stamps."""
    poses, clock = [], SimpleNamespace(now=0.0)
    server = SimpleNamespace(run="", wants=lambda _: False, publish=lambda message, *_: poses.append(message))
    publisher, localizer = (
        Publisher(server, lambda: clock.now),
        Localizer(sim.world.grid(0.05), initial=sim.start),
    )
    publisher.switch_to(Session(localizer))
    readings = [edit(each) if isinstance(each, Scan) else each for each in sim.readings(seconds)]
    for clock.now, reading in sorted(
        ((r.t + late * isinstance(r, Scan), r) for r in readings), key=lambda e: e[0]
    ):
        if isinstance(reading, Scan):
            publisher.scan(reading, localizer.add_scan(reading))
        else:
            publisher.odometry(reading)
            if moved := localizer.add_odometry(reading):
                publisher.pose(moved)
    sim.advance_to(seconds + 1)
    return [pose for pose in poses if pose["type"] == "pose" and pose["t"] > 1]


def true_speeds(sim, t):
    """Of the chassis. Slip adds a random walk, which has no speed at an instant."""
    rims = (np.array(sim.wheel_travel_at(t + 0.01)) - sim.wheel_travel_at(t - 0.01)) / 0.02
    return base_speeds(*rims, sim.chassis.track)


def errors(sim, poses):
    return between([sim.truth_at(p["t"]) for p in poses], [[p["x"], p["y"], p["theta"]] for p in poses])


def test_time_goes_forwards_and_each_pose_is_true_at_its_time():
    poses = published(sim := Simulation(odometry_rate=FRAME_RATE), 30)
    assert (np.diff([pose["t"] for pose in poses]) > 0).all()
    assert np.percentile(np.hypot(*errors(sim, poses)[:, :2].T), 99) < 0.02
    off = abs(np.array([(p["v"], p["omega"]) for p in poses]) - [true_speeds(sim, p["t"]) for p in poses])
    assert (np.percentile(off, 95, axis=0) < [0.03, 0.05]).all()


def test_a_learnt_delay_does_not_bend_the_stream():
    poses = published(sim := Simulation(), 40, 0.0, lambda scan: replace(scan, t=scan.t + 0.15))
    assert np.percentile(abs(errors(sim, poses[-300:])[:, 2]), 95) < 0.04  # 0.15 if the delay is ignored


@pytest.mark.parametrize("odometry_rate", [20, 0])
def test_odom_does_not_jump_when_the_robot_is_carried(odometry_rate):
    sim = Simulation(odometry_rate=odometry_rate)
    readings = sim.readings
    sim.readings = lambda _: [*readings(6), *(sim.kidnap() and readings(8))]
    poses = published(sim, 14)
    assert poses[-1]["jumps"] > poses[0]["jumps"]
    steps = between([p["odom"] for p in poses[:-1]], [p["odom"] for p in poses[1:]])
    assert (np.hypot(*steps[:, :2].T) < 0.02 + 0.7 * np.diff([p["t"] for p in poses])).all()
    assert np.hypot(*steps[:, :2].T).sum() > 3


@pytest.mark.parametrize("tcp", [False, True])
def test_a_reader_that_fell_far_behind_is_given_the_newest_pose(tcp):
    with live(None, "none", speed=0.001, listen="127.0.0.1:0") as run:
        address = next(each for each in run.service.addresses if isinstance(each, HostPort) == tcp)
        publisher = run.service.loop._publisher
        with Client(address) as client, RawClient(tuple(address) if tcp else address) as raw:
            poses = client.poses()
            next(poses)
            for take in (lambda: next(poses), client.latest, lambda: raw.ask({"type": "latest"})["pose"]):
                for _ in range(800):  # as in half a minute, and more than the socket holds
                    run.service.inputs.submit(lambda: None).result()
                newest = publisher.message["seq"]
                time.sleep(0.06)
                assert take()["seq"] >= newest


def test_a_reader_that_keeps_up_misses_nothing(drive, scans, monkeypatch):
    monkeypatch.setattr("piloc.inbox._FRESH_S", PATIENCE)
    with running(drive) as service, Client() as client:
        for scan in scans[:5]:
            service.inputs.put(scan, block=True)
            wait_until(lambda scan=scan: service.loop.latest and service.loop.latest.t == scan.t)
            time.sleep(0.02)
        assert [pose["t"] for pose in itertools.islice(client.poses(), 5)] == [scan.t for scan in scans[:5]]


def test_a_client_can_outlast_a_restart_and_sees_it_by_run(drive, scans):
    with running(drive) as service:
        lasting, plain = Client(reconnect=True), Client()
        lasting.subscribe("health")
        first = play(service, lasting, scans[:2])
    assert (first["map"], first["run"]) == ("flat", lasting.run)
    with plain, pytest.raises(ConnectionError):
        plain.latest()
    with lasting, ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(lasting.latest)
        with running(drive) as service:
            service.inputs.put(scans[0])
            assert waiting.result(PATIENCE)["run"] == lasting.run != first["run"]
            assert next(message for message in lasting if message["type"] == "health")


def test_the_manuals_program_drives_to_its_waypoints_and_stops_when_lost(tmp_path):
    (code,) = re.findall(
        r"```python\n(# waypoints.py\n.*?)```", (DOCS / "python.md").read_text("utf-8"), re.DOTALL
    )
    (tmp_path / "waypoints.py").write_text(code, "utf-8")
    with live(speed=2.5) as run:
        sim = run.robot.simulation
        sim.drive(0, 0)
        line = [sys.executable, tmp_path / "waypoints.py", run.address]
        with subprocess.Popen(line, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as program:
            try:
                for number in range(3):
                    x, y = map(float, program.stdout.readline().split()[1:])
                    assert sim.truth_at(sim.now).distance_to(Pose(x, y)) < 0.3
                    if number == 0:
                        sim.cover()
                        wait_until(lambda: run.service.loop.latest.status == "coasting")
                        wait_until(lambda: run.robot.bridge.speeds == (0, 0))
                        run.wait(1)
                        assert run.robot.bridge.speeds == (0, 0)
                        sim.cover(0)
                assert program.wait(PATIENCE) == 0
            finally:
                program.kill()


def test_odom_neither_steps_back_nor_jumps_when_the_wheels_pause():
    frame, seen = OdomFrame(), []
    for t in np.arange(0, 3, 0.05).tolist():
        if not 1 < t < 1.8:
            frame.add_wheels(t, Pose(0.4 * t), Drift())
        seen.append(frame.at(t).x)
    assert np.diff(seen).min() > -1e-9
    assert np.diff(seen).max() < 0.021


def test_latest_gives_no_old_pose_when_the_service_hangs():
    with Script() as script, Client(script.path, timeout=0.5) as client:
        assert client.latest()["status"] == "tracking"
        script.quiet = True
        with pytest.raises(TimeoutError):
            wait_until(lambda: not client.latest())


def test_a_client_reconnects_only_to_the_service_that_it_had(monkeypatch):
    with Script() as demo, Script() as robot:
        monkeypatch.setattr("piloc.transport.find_socket", iter([demo.path, robot.path]).__next__)
        with Client(timeout=0.5, reconnect=True) as client:
            demo.leave()
            with pytest.raises(ConnectionError):
                wait_until(lambda: client.drive(0.3, 0))
        assert not robot.commands
