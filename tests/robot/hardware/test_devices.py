"""The service on devices: driving, odometry, masks, systemd, and the real process."""

import itertools
import math
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.device import DeviceError
from drivers.logs import open_log
from estimator.geometry import Pose
from estimator.readings import Scan
from piloc.client import Client
from piloc.errors import InputError, Refused
from piloc.framing import pack
from robot.doctor.service import check_report
from robot.hardware.devices import build_lidar
from robot.service.preprocess import prepared
from robot.settings.load import load_settings
from robot.storage.last_pose import load_pose
from robot.tools.simulated_robot import SimulatedRobot
from tests.benchmarks.rig import real_service
from tests.drivers.support import has_signal, lengthen_deadlines
from tests.robot.live import live
from tests.robot.support import PATIENCE, RawClient, started, wait_until


@pytest.fixture(autouse=True)
def long_timeouts_and_frequent_reports(monkeypatch):
    lengthen_deadlines(monkeypatch)
    monkeypatch.setattr("robot.service.estimator_loop.HEALTH_S", 0.1)


@contextmanager
def systemd(path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(path))
        listener.settimeout(PATIENCE)
        yield listener


def heard(listener):
    while True:
        yield listener.recv(4096).decode()


def waiting(listener):
    messages = []
    listener.setblocking(False)
    with suppress(BlockingIOError):
        messages.extend(heard(listener))
    listener.settimeout(PATIENCE)
    return messages


def set_off(run, client):
    """Drives until the motors turn, and then lets no timer stop them."""
    wait_until(lambda: run.device("wheels")["state"] == "working")
    wait_until(lambda: client.drive(0.2, 0) or min(run.robot.bridge.speeds) > 0)
    run.robot.bridge.auto_stop = math.inf


def assert_tracks_within_3_cm(address, error):
    with Client(address) as client:
        client.subscribe("health")
        reports = (message for message in client if message["type"] == "health")
        assert any(health["estimator"]["odometry"] > 10 for health in reports)
        tracked = (pose for pose in client.poses() if pose["status"] == "tracking")
        assert np.median([error(pose) for pose in itertools.islice(tracked, 80)]) < 0.03


def test_masked_sectors_are_invalid_even_across_the_back():
    scan = Scan(0, np.radians([0, 20, 100, 170, 185, -175, -100]), np.ones(7))
    masked = prepared(scan, load_settings(None, ["lidar.mask=[[2.9, -2.9], [0.1, 0.5]]"]))
    assert np.isfinite(masked.ranges).tolist() == [True, False, True, False, False, False, True]
    assert np.isfinite(scan.ranges).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("mask=[[170,190]]", "up to 6.28319"),
        ("mask=[1,2]", "a list of 2"),
        ("address=127.0.0.1:10940", 'set kind = "hokuyo"'),
        ("kind=hokuyo address=10940", "needs a host"),
        ("kind=hokuyo address=127.0.0.1:1 port=a", "both set"),
        ("kind=hokuyo baud=115200", "leave it out"),
    ],
)
def test_lidar_settings_that_cannot_work_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        load_settings(None, [f"lidar.{setting}" for setting in settings.split()])


@pytest.mark.parametrize("kind", ["rplidar", "roboticia", "hokuyo"])
def test_the_wheels_port_is_never_probed_for_a_lidar(kind):
    with SimulatedRobot(None) as robot:
        words = [f"lidar.kind={kind}", f"lidar.port={robot.folder}/*", f"wheels.port={robot.bridge.port}"]
        with pytest.raises(DeviceError, match=r"is wheels\.port too"):
            build_lidar(load_settings(None, words)).open()


@pytest.mark.parametrize("ending", ["leaves", "another stops it", "service stops", "estimator crashes"])
def test_the_motors_stop_at_every_ending(ending, monkeypatch):
    monkeypatch.setattr("drivers.wheels.speed_limiter.HOLD", math.inf)
    expected = pytest.raises(ZeroDivisionError) if "crashes" in ending else nullcontext()
    with expected, live(speed=3) as run, Client(run.address) as driver, Client(run.address) as other:
        set_off(run, driver)
        if ending == "leaves":
            driver.close()
        elif ending == "another stops it":
            other.stop()
        elif ending == "service stops":
            run.service.stop()
        else:
            run.service.inputs.submit(lambda: 1 / 0)
        wait_until(lambda: run.robot.bridge.speeds == (0, 0))


def test_commands_need_their_settings_and_finite_numbers():
    with live(wheels="none") as run, RawClient(run.address) as client:
        for message, words in [
            ({"type": "drive", "v": 0.1, "omega": 0}, "motors.kind"),
            ({"type": "drive", "v": math.nan, "omega": 0}, "$.v"),
            ({"type": "odometry", "x": 0, "y": 0, "theta": 0}, "wheels.source"),
            ({"type": "odometry", "x": 0, "y": 0, "theta": 0, "age": -1}, "$.age"),
            ({"type": "kidnap"}, "no command"),
        ]:
            assert words in client.ask(message)["error"]
        assert client.ask({"type": "stop"})["ok"]


def test_odometry_that_piled_up_in_a_stall_is_slowed_and_a_drive_behind_it_is_refused():
    with live(None, "socket", speed=1) as run, RawClient(run.address) as client:
        odometry = pack({"type": "odometry", "x": 0, "y": 0, "theta": 0})
        client.socket.sendall(300 * odometry + pack({"type": "drive", "id": 1, "v": 0.1, "omega": 0}))
        replies = [client.next("reply") for _ in range(301)]
        assert all(reply["ok"] for reply in replies[:300])
        assert "may be old" in replies[300]["error"]
        assert client.ask({"type": "stop"})["ok"]


def test_odometry_from_a_client_is_stamped_less_its_age_and_stays_within_the_rate_limit(monkeypatch):
    monkeypatch.setattr("robot.service.drive_control.LEASE_S", math.inf)
    with live(None, "socket", speed=1) as run, Client(run.address) as client, Client(run.address) as other:
        taken = []
        run.service.inputs.listeners.append(taken.append)
        before = run.robot.clock()
        client.odometry(1, 2, 3, age=0.25)
        assert before <= taken[0].t + 0.25 <= run.robot.clock()
        assert taken[0].pose == pytest.approx((1, 2, 3))
        for _ in range(2000):
            client.odometry(1, 2, 3)
        with pytest.raises(Refused, match="another client"):
            other.odometry(0, 0, 0)


@pytest.mark.parametrize("thread", ["estimator", "socket", "motors", "wheels"])
def test_any_hung_thread_stops_the_pings_and_a_missing_lidar_does_not(socket_path, monkeypatch, thread):
    monkeypatch.setattr("robot.service.service.TICK_S", 0.02)
    monkeypatch.setattr("robot.service.estimator_loop.IDLE_S", 0.02)
    for name in ("service.PAUSE_S", "service.DEVICE_PAUSE_S", "systemd._STUCK_S"):
        monkeypatch.setattr(f"robot.service.{name}", 0.2)
    monkeypatch.setenv("NOTIFY_SOCKET", str(socket_path))
    monkeypatch.setenv("WATCHDOG_USEC", "1000")
    with systemd(socket_path) as listener, live(None) as run, ThreadPoolExecutor(1) as pool:
        messages, gate = [], threading.Event()
        pool.submit(messages.extend, itertools.takewhile("STOPPING=1".__ne__, heard(listener)))
        try:
            wait_until(lambda: any(m.startswith("STATUS=searching") and "lidar: " in m for m in messages))
            assert messages[0] == "READY=1" or "stuck" in messages[0]
            assert "WATCHDOG=1" in messages
            train = run.service.hardware.drivetrain
            owner, method = {
                "estimator": (run.service.recorder, "health"),
                "socket": (run.service._server, "_distribute"),
                "motors": (train.limiter, "step"),
                "wheels": (train.device, "read"),
            }[thread]
            work = getattr(owner, method)
            monkeypatch.setattr(owner, method, lambda: gate.wait(PATIENCE) and work())
            wait_until(lambda: messages[-1] == f"STATUS=the {thread} thread is stuck")
            seen, ticks = len(messages), []
            run.tick = lambda: ticks.append(1)
            wait_until(lambda: len(ticks) > 3)
            assert "WATCHDOG=1" not in messages[seen:]
            gate.set()
            wait_until(lambda: "WATCHDOG=1" in messages[seen:])
        finally:
            gate.set()
            run.service.stop()


def test_a_reversed_encoder_is_named_to_the_client_to_systemd_and_by_doctor():
    with live(speed=3) as run, Client(run.address) as client:
        run.robot.bridge.motors[0].encoder = -1
        with pytest.raises(Refused, match="swap A and B of the left encoder"):
            wait_until(lambda: client.drive(0.1, 0) or time.sleep(0.02))
        wait_until(lambda: run.robot.bridge.speeds == (0, 0))
        assert run.service._status().startswith("motors: the left wheel counts against")
        client.hold()
        client.subscribe("health")
        health = next(message for message in client if message.get("motors", {}).get("held"))
        verdicts = [found.verdict for found in check_report({"health": health}) if found.subject == "motors"]
        assert verdicts == ["FAULT", "note"]


def test_drive_is_refused_while_the_microcontroller_is_unplugged_and_the_guard_ends_with_the_service():
    with live(None, speed=3) as run, Client(run.address) as client:
        set_off(run, client)
        guard = run.service.hardware.drivetrain.limiter._motors._child
        run.robot.bridge.unplug()
        wait_until(lambda: run.device("wheels")["state"] == "failing")
        with pytest.raises(Refused, match=r"cannot run.*cable"):
            wait_until(lambda: client.drive(0.1, 0) or time.sleep(0.02))
    assert guard.returncode == 0


def test_a_real_process_tracks_tells_systemd_records_and_keeps_its_pose(tmp_path, socket_path):
    env = os.environ | {"NOTIFY_SOCKET": str(socket_path), "WATCHDOG_USEC": "2000000"}
    words = [
        f"--set=record.folder={tmp_path}",
        "--set=record.keep_free=0",
        f"--set=state.file={tmp_path}/pose",
    ]
    with systemd(socket_path) as listener, real_service(tmp_path, "C1", "bridge", *words, env=env) as run:
        assert next(heard(listener)) == "READY=1"
        assert "STATUS=tracking" in heard(listener)
        assert "WATCHDOG=1" in heard(listener)
        assert_tracks_within_3_cm(run.address, run.error)
        waiting(listener)
        assert has_signal(run.process, "SigCgt", signal.SIGTSTP), "Ctrl-Z would leave the motors running"
        run.process.terminate()
        assert "STOPPING=1" in heard(listener)
        assert run.process.wait(PATIENCE) == 0
        simulation = run.robot.simulation
        path = [simulation.truth_at(t) for t in np.arange(0, simulation.now, 0.05)]
    assert min(map(load_pose(tmp_path / "pose")[1].distance_to, path)) < 0.1
    with open_log(next(tmp_path.glob("drive-*"))) as log:
        assert {type(reading).__name__ for reading in log} == {"Scan", "Odometry"}


def test_a_real_process_on_pins_finds_itself_and_tracks_within_3_cm(tmp_path):
    with real_service(tmp_path, "URG-04LX", "quadrature") as run:
        assert_tracks_within_3_cm(run.address, run.error)


@pytest.mark.parametrize(
    ("lidar", "wheels"),
    [("A1", "bridge"), ("A1", "quadrature"), ("C1", "quadrature"), ("URG-04LX", "bridge")],
)
def test_the_other_builds_do_so_on_simulated_time(lidar, wheels):
    with live(lidar, wheels, speed=10) as run:
        run.service.inputs.submit(run.service.loop.session.localizer.search).result()

        def error(pose):
            return run.error(SimpleNamespace(t=pose["t"], pose=Pose(pose["x"], pose["y"])))

        assert_tracks_within_3_cm(run.address, error)


def test_the_demos_robot_can_be_kidnapped_and_is_found_again(socket_path):
    with started("demo", "--speed", 10) as demo:
        assert any("piloc watch" in line for line in demo.stderr)
        with RawClient(socket_path) as client:
            tracked = (message for message in client.messages if message.get("status") == "tracking")
            before = next(tracked)
            assert client.ask({"type": "kidnap"})["ok"]
            assert any(pose["jumps"] > before["jumps"] for pose in tracked)
