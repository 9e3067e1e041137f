import errno
import json
import os
import threading

import pytest

from drivers.recording import RecordingWriter
from drivers.sim import Simulation
from robot.settings.sections import RecordSettings
from robot.storage import recorder
from robot.storage.recorder import Recorder
from tests.drivers.test_recording import READINGS, assert_same, read
from tests.robot.support import PATIENCE, piloc, started, wait_until


def record(folder, readings, path=None, **settings):
    with Recorder(
        RecordSettings(folder=folder and str(folder), **{"keep_free": 0, **settings}), path
    ) as taker:
        for reading in readings:
            taker.add(reading)
    return taker.health()


def test_inspect_replay_and_run_read_a_recording(tmp_path, drive, capsys):
    sim = Simulation()
    readings = list(sim.readings(3))
    log = tmp_path / record(tmp_path, readings)["file"]
    assert piloc("inspect", log, "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["format"] == "piloc recording"
    assert facts["scans"] + facts["odometry_readings"] == len(readings)
    assert piloc("replay", log, "--map", drive.map, "--out", tmp_path / "poses.csv") == 0
    t, x, y, _, status = (tmp_path / "poses.csv").read_text().splitlines()[-1].split(",")[:5]
    assert status == "tracking"
    assert (float(x), float(y)) == pytest.approx(sim.truth_at(float(t))[:2], abs=0.05)
    with started("run", "--log", log, "--map", drive.map, "--speed", 50) as process:
        assert f"after {facts['scans']} scans" in process.communicate(timeout=PATIENCE)[1]


def test_each_run_takes_the_next_number(tmp_path):
    assert record(tmp_path / "new", READINGS)["file"] == "drive-0001.piloc"
    (tmp_path / "new" / "drive-0041.piloc.gz").touch()
    assert record(tmp_path / "new", READINGS)["file"] == "drive-0042.piloc"


def test_with_no_folder_only_a_chosen_path_is_recorded(tmp_path):
    assert record(None, READINGS)["state"] == "off"
    record(None, READINGS, tmp_path / "office.piloc")
    assert_same(read(tmp_path / "office.piloc")[0], READINGS)


@pytest.mark.parametrize(("key", "value"), [("max_size", 0.01), ("keep_free", 1e12)])
def test_a_limit_stops_the_recording_with_one_warning(tmp_path, capsys, key, value):
    health = record(tmp_path, READINGS * 100, **{key: value})
    assert f"record.{key}" in health["reason"]
    assert health["bytes"] <= 10_000
    assert capsys.readouterr().err.count("warning") == 1


def test_a_full_disk_stops_only_the_recording(tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(recorder, "SYNC_S", 0)
    with Recorder(RecordSettings(folder=str(tmp_path), keep_free=0)) as taker:
        taker.add(READINGS[1])
        wait_until(lambda: taker.health()["bytes"])
        monkeypatch.setattr(os, "fsync", full)
        wait_until(lambda: taker.health()["state"] == "stopped")
        taker.add(READINGS[3])
    assert capsys.readouterr().err.count("No space left") == 1
    assert_same(read(taker.path)[0], READINGS[1:2])


def test_a_stalled_disk_holds_up_nobody_and_memory_is_bounded(tmp_path, monkeypatch):
    disk = threading.Event()
    monkeypatch.setattr(RecordingWriter, "sync", lambda _: disk.wait(PATIENCE))
    with Recorder(RecordSettings(folder=str(tmp_path), keep_free=0)) as taker:
        for _ in range(recorder.BACKLOG + 7):
            taker.add(READINGS[0])
        assert taker.health()["dropped"] == 7
        disk.set()


@pytest.mark.parametrize("prune", [False, True])
def test_the_budget_stops_recording_or_prunes_the_oldest_but_never_an_unsaved_drive(tmp_path, prune):
    names = ["drive-0001.unsaved.piloc", "drive-0002-home.piloc", "drive-0010.piloc", "mine.piloc"]
    for name in names:
        (tmp_path / name).write_bytes(bytes(10_000))
    with Recorder(RecordSettings(str(tmp_path), keep_free=0, budget=0.025, prune=prune)) as recording:
        assert ("record.budget" in recording.health()["reason"]) != prune
    kept = [name for name in names if not (prune and "home" in name)]
    assert sorted(path.name for path in tmp_path.iterdir()) == kept
