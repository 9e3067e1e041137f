import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from drivers.sim import Simulation, worlds
from estimator.estimate import Estimate, Status
from estimator.geometry import Pose
from maps.files import load_map, save_map
from maps.grid import OccupancyGrid
from piloc.errors import InputError
from robot.settings.sections import StateSettings
from robot.storage import last_pose
from robot.storage.last_pose import LastPoseStore, load_pose
from tests.drivers.test_recording import read
from tests.robot.support import wait_until
from tests.scenarios.harness import Trial

SAMPLE = Path(__file__).parent / "samples" / "last-pose-1.json"
GRID = OccupancyGrid(np.array([[0, 0, 100], [0, -1, 100]], np.int8), 1.0, (-1.0, 0.0, 0.0))
HERE = Pose(0.25, 0.5, -1.5)


def keeper(path, **settings):
    return LastPoseStore(StateSettings(file=str(path), **settings))


def keep(path, *poses, status=Status.TRACKING):
    with keeper(path) as keeping:
        keeping.recall(GRID)
        keeping.use_map(GRID)
        for pose in poses:
            keeping.observe(Estimate(0.0, pose, np.eye(3), status))


def test_the_sample_of_version_1_is_recalled_in_its_own_map_alone(tmp_path):
    assert keeper(SAMPLE).recall(GRID) == HERE
    assert keeper(SAMPLE).recall(load_map(save_map(GRID, tmp_path / "renamed"))) == HERE
    assert keeper(SAMPLE, remember=False).recall(GRID) is None
    for change in ({"cells": GRID.cells[::-1]}, {"resolution": 2.0}, {"origin": (-0.9, 0.0, 0.0)}):
        assert keeper(SAMPLE).recall(replace(GRID, **change)) is None


def test_no_damage_gives_another_pose(tmp_path):
    whole, path = SAMPLE.read_bytes(), tmp_path / "pose.json"
    for at in range(len(whole) - 1):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"pose\.json"):
                load_pose(path)


def test_only_trusted_poses_are_saved_and_seldom(tmp_path, monkeypatch):
    keep(tmp_path / "pose.json", HERE)
    saves = []
    monkeypatch.setattr(last_pose, "save_pose", lambda *given: saves.append(given[2]))
    keep(tmp_path / "pose.json", Pose(1, 1, 1), status=Status.SEARCHING)
    keep(tmp_path / "pose.json", HERE._replace(x=0.26))
    keep(tmp_path / "pose.json", Pose(1, 1, 1), Pose(1, 1, 2))
    assert saves == [Pose(1, 1, 2)]


def test_a_pose_stays_with_the_map_it_was_seen_in_and_is_saved_while_running(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", f"{tmp_path}:{tmp_path}/maps")
    keeping = LastPoseStore(StateSettings(interval=0.001))
    keeping.use_map(GRID)
    keeping.observe(Estimate(0.0, HERE, np.eye(3), Status.TRACKING))
    keeping.use_map(replace(GRID, resolution=2.0))
    with keeping:
        wait_until((tmp_path / "last-pose.json").exists)
    assert keeper(tmp_path / "last-pose.json").recall(GRID) == HERE


def test_a_file_of_another_kind_is_kept_and_a_bad_place_only_warns(tmp_path, capsys):
    (path := tmp_path / "notes.txt").write_text("precious")
    keep(path / "pose.json", HERE)
    assert "not being kept" in capsys.readouterr().err
    keep(path, HERE)
    assert [kept.read_text() for kept in tmp_path.glob("*.kept")] == ["precious"]


@pytest.fixture
def killed_in_mid_save(tmp_path):
    """A state file from a real drive, beside the half-written draft of the next save."""
    trial, path = Trial(Simulation()), tmp_path / "pose.json"
    with keeper(path) as keeping:
        keeping.use_map(trial.sim.world.grid(0.05))
        trial.run(4)
        keeping.observe(trial.localizer.estimate_at(trial.sim.now))
    (tmp_path / ".pose.json.0123abcd.part").write_bytes(path.read_bytes()[:60])
    return path, trial.sim.truth_at(trial.sim.now)


def restart(path, sim, seconds):
    with keeper(path) as keeping:
        hint = keeping.recall(sim.world.grid(0.05))
    return hint, Trial(sim, hint).run(seconds)


def test_a_restart_resumes_within_2_s(killed_in_mid_save):
    path, place = killed_in_mid_save
    hint, run = restart(path, Simulation(seed=1, start=place), 3)
    assert hint.distance_to(place) < 0.1
    assert not run.tracking[0]
    assert run.after(2).tracking.all()
    assert run.metres.max() < 0.1
    assert list(path.parent.iterdir()) == [path]


def test_after_being_moved_the_stale_pose_is_never_trusted(killed_in_mid_save):
    hint, run = restart(killed_in_mid_save[0], Simulation(seed=1, start=Pose(8.6, 3.2, 0.5)), 8)
    assert hint.distance_to(Pose(8.6, 3.2, 0.5)) > 1
    assert run.tracking[-1]
    assert run[run.tracking].metres.max() < 0.15


def test_in_another_map_there_is_no_hint(killed_in_mid_save):
    path, place = killed_in_mid_save
    grid = worlds.hall().grid(0.2)
    assert grid.contains(place.x, place.y)
    assert keeper(path).recall(grid) is None


def test_a_hundred_kills_leave_every_file_readable(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "tests.robot.storage.killing", tmp_path, "100"],
        cwd=Path(__file__).parents[3],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        check=True,
    )
    for kill in range(100):
        _, pose = load_pose(tmp_path / f"pose-{kill}.json")
        assert pose == (pose.x, -pose.x, 0.5)
    recordings = list(tmp_path.glob("drive-*.piloc"))
    assert len(recordings) >= 50
    for path in recordings:
        readings, warnings = read(path)
        assert readings
        assert all("cut off" in warning for warning in warnings)
