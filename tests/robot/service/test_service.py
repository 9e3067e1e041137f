import json
import math
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from estimator.frontend.timing import Timing
from estimator.geometry import Pose
from estimator.mcl.changes import Changes
from estimator.mcl.localizer import Localizer
from maps.files import load_map, save_map
from piloc.client import Client
from piloc.errors import Refused
from robot.commands.watch import describe
from robot.mapping.grid_maps import SavedGrid
from robot.server.listeners import open_listeners
from robot.service.log_playback import LogPlayback
from robot.service.service import Service
from robot.service.session import Session
from robot.settings.sections import MapSettings, Settings
from robot.storage.recorder import Recorder
from tests.robot.support import PATIENCE, RawClient, piloc, wait_until


@contextmanager
def running(drive, folder=None, sources=()):
    """A service that the test feeds itself, on a clock that the test sets."""
    settings, clock = Settings(map=MapSettings(str(drive.map), folder)), SimpleNamespace(now=None)
    session = Session.of(SavedGrid(drive.grid, drive.map, settings), 0, drive.start)
    with open_listeners(settings.socket) as listeners, ThreadPoolExecutor(1) as pool:
        log = LogPlayback([])
        log.sources, log.clock = sources, lambda: clock.now
        service = Service(settings, session, log, listeners, Recorder(settings.record))
        service.clock, service.outcome = clock, pool.submit(service.run)
        try:
            yield service
        finally:
            service.stop()
        service.outcome.result(PATIENCE)


def play(service, client, scans):
    for scan in scans:
        service.inputs.put(scan, block=True)
    return next(pose for pose in client.poses() if pose["t"] == scans[-1].t)


def place(pose):
    return Pose(pose["x"], pose["y"], pose["theta"])


def test_every_topic_describes_the_run(drive, scans):
    with running(drive) as service, Client() as client:
        client.subscribe("scan", "particles", "map", "health")
        for scan in scans[:10]:
            service.inputs.put(scan, block=True)
        service.stop()
        last = {message["type"]: message for message in client}
    truth = drive.truth[scans[9].t]
    assert place(last["pose"]).distance_to(truth) < 0.1
    assert place(last["scan"]) == place(last["pose"])
    np.testing.assert_allclose(np.frombuffer(last["scan"]["ranges"], "<f4"), scans[9].ranges, rtol=1e-6)
    cloud = np.frombuffer(last["particles"]["poses"], "<f4").reshape(-1, 3)
    assert Pose(*np.median(cloud, axis=0)).distance_to(truth) < 0.2
    assert zlib.decompress(last["map"]["cells"]) == drive.grid.cropped().cells.tobytes()
    assert (last["health"]["received"]["scans"], last["health"]["dropped"]["scans"]) == (10, 0)


def test_poses_keep_coming_and_turn_to_coasting_when_the_lidar_is_silent(drive, scans):
    with running(drive) as service, Client() as client:
        assert play(service, client, scans[:10])["status"] == "tracking"
        service.clock.now = scans[9].t + 2
        pose = next(client.poses())
    assert (pose["t"], pose["status"]) == (service.clock.now, "coasting")


def test_the_commands_steer_the_service(drive, scans, capsys):
    target = drive.truth[scans[-1].t]
    with running(drive) as service:
        with Client() as client:
            before = play(service, client, scans[:10])
        assert piloc("set-pose", target.x, target.y, -1.0) == 0
        assert piloc("watch", "--count", 1) == 0
        after = json.loads(capsys.readouterr().out)
        assert place(after) == pytest.approx((target.x, target.y, -1.0), abs=0.1)
        assert after["jumps"] > before["jumps"]
        assert piloc("set-pose", -5000, 0, 0) == 2
        assert "outside" in capsys.readouterr().err
        assert piloc("search") == 0
        assert service.loop.latest.status == "searching"
        assert piloc("load-map", "flats") == 2
        assert "did you mean flat?" in capsys.readouterr().err
        assert piloc("load-map", "flat", "--initial", *drive.start) == 0
        assert service.loop.latest.jumps > after["jumps"]


def test_a_bad_command_gets_an_error_reply_and_the_connection_lives(drive, socket_path):
    with running(drive), RawClient(socket_path) as client:
        for message, words in [
            ({}, "needs a type"),
            ({"type": ["search"]}, "needs a type"),
            ({"type": "setpose"}, "did you mean set_pose?"),
            ({"type": "set_pose", "x": 0, "y": 0}, "theta"),
            ({"type": "set_pose", "x": math.nan, "y": 0, "theta": 0}, "$.x"),
            ({"type": "set_pose", "x": 0, "y": "1", "theta": 0}, "$.y"),
            ({"type": "subscribe", "topics": ["scans"]}, "did you mean scan?"),
            ({"type": "subscribe", "topics": "scan"}, "$.topics"),
            ({"type": "load_map", "name": "flat", "initial": [0, 0, math.inf]}, "$.initial"),
            ({"type": "load_map", "name": "flat", "initial": [-5000, 0, 0]}, "outside"),
        ]:
            reply = client.ask({**message, "id": 7})
            assert (reply["id"], reply["ok"]) == (7, False)
            assert words in reply["error"]
        assert "id must be" in client.ask({"type": "search", "id": [1]})["error"]
        assert client.ask({"type": "search", "novelty": 1})["ok"]


def test_only_sound_maps_inside_the_folder_are_loaded(drive, scans, tmp_path):
    (folder := tmp_path / "maps").mkdir()
    outside = save_map(drive.grid, tmp_path / "outside")
    (folder / "link.yaml").symlink_to(outside)
    (folder / "broken.yaml").write_text("image: [")
    with running(drive, str(folder)) as service, Client() as client:
        for name in ["../outside", "../outside.yaml", str(outside), "link", "", "a\0b"]:
            with pytest.raises(Refused, match="has no map named"):
                client.load_map(name)
        with pytest.raises(Refused, match=r"broken\.yaml"):
            client.load_map("broken")
        assert play(service, client, scans[:10])["status"] == "tracking"


def test_poses_flow_while_a_map_loads_and_then_are_in_its_frame(
    drive, scans, tmp_path, socket_path, monkeypatch
):
    x, y, yaw = drive.grid.origin
    save_map(replace(drive.grid, origin=(x + 100, y, yaw)), tmp_path / "moved")
    gate = threading.Event()
    monkeypatch.setattr(
        "robot.mapping.grid_maps.usable_map", lambda path, *_: gate.wait(PATIENCE) and (load_map(path), [])
    )
    there = drive.truth[scans[9].t]
    with running(drive, str(tmp_path)) as service, Client() as client, RawClient(socket_path) as asker:
        asker.ask({"type": "subscribe", "topics": ["map"]})
        asker.send({"type": "load_map", "id": 1, "name": "moved", "initial": [there.x + 100, *there[1:]]})
        assert "being loaded" in asker.ask({"type": "load_map", "name": "moved"})["error"]
        before = play(service, client, scans[:10])
        gate.set()
        assert asker.next("map")["name"] == "moved"
        assert asker.next("reply") == {"type": "reply", "id": 1, "ok": True}
        after = play(service, client, scans[10:20])
    truth = drive.truth[after["t"]]
    assert place(after).distance_to(truth._replace(x=truth.x + 100)) < 0.1
    assert after["jumps"] > before["jumps"]
    assert after["seq"] > before["seq"]


@pytest.mark.parametrize(
    "part", ["server.server.Server._distribute", "service.health.HealthReport.publish", "source"]
)
def test_a_crash_of_any_thread_ends_the_service_with_it(drive, monkeypatch, socket_path, part):
    def crash(*_):
        raise ZeroDivisionError

    sources = [SimpleNamespace(run=crash)] if part == "source" else []
    if not sources:
        monkeypatch.setattr(f"robot.{part}", crash)
    with pytest.raises(ZeroDivisionError), running(drive, sources=sources) as service:
        wait_until(service.outcome.done)
    assert not socket_path.exists()


def test_a_pose_in_words():
    pose = {"x": 1, "y": -2, "theta": math.pi / 2, "cov": [0.0009, 0, 0, 0, 0.0016, 0, 0, 0, 1], "fit": 0.9}
    pose |= {"status": "tracking", "reason": ""}
    assert describe(pose) == "tracking   x    1.00 m  y   -2.00 m    90.0°  ±5.0 cm  fit  90%"
    assert "no pose yet" in describe(pose | {"x": None, "cov": None})


def test_changes_and_timing_are_published_and_logged(drive, scans, monkeypatch, capsys):
    found = Changes(np.array([[1.0, 2.0], [1.25, 2.0]]), np.array([[3.0, 4.0]]), 0.2)
    monkeypatch.setattr(Localizer, "changes", found)
    monkeypatch.setattr(Localizer, "timing", Timing(delay=0.15))
    with running(drive) as service, Client() as client:
        play(service, client, scans[:2])
        client.subscribe("changes", "health")
        service.stop()
        last = {message["type"]: message for message in client}
    assert np.frombuffer(last["changes"]["appeared"], "<f4").tolist() == [1, 2, 1.25, 2]
    assert last["health"]["changes"] == {"appeared": 0.4, "gone": 0.2, "share": 0.2, "update_due": True}
    assert last["health"]["timing"] == {"reverse_sweep": False, "delay": 0.15}
    log = capsys.readouterr().err
    assert log.count("due for an update") == log.count("lidar.delay = 0.15") == 1
