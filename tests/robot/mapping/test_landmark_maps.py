"""Maps of posts through the commands and the service."""

import csv
import io
import json
import subprocess
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.sim import Simulation, worlds
from estimator.geometry import Pose, compose
from maps.grid import OCCUPIED
from maps.landmarks import load_landmarks
from piloc.client import Client
from piloc.errors import Refused
from robot.map_view import MapView
from tests.robot.support import piloc, started, write_log


def method(name):
    return "--set", f"landmarks.method={name}"


@pytest.fixture(scope="module")
def hall(tmp_path_factory):
    folder, sim = tmp_path_factory.mktemp("hall"), Simulation(worlds.posts())
    truth, posts = write_log(sim, folder / "drive.clf", 60), sim.world.circles[:, :2]
    (folder / "posts.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in posts.tolist()))
    return SimpleNamespace(
        log=folder / "drive.clf", map=folder / "posts.csv", posts=posts, start=sim.start, truth=truth
    )


def tracked_errors(hall, path, frame):
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row.get("status", "tracking") == "tracking"]
    poses = {
        float(row["t"]): frame.compose(Pose(float(row["x"]), float(row["y"]))) for row in rows if row["x"]
    }
    return [pose.distance_to(hall.truth[t]) for t, pose in poses.items()]


def furthest_from_a_post(hall, points):
    points = compose(hall.start, np.pad(points, ((0, 0), (0, 1))))[:, None, :2]
    return np.linalg.norm(points - hall.posts, axis=-1).min(1).max()


@pytest.mark.parametrize(("name", "with_map"), [("mcl", True), ("fastslam1", True), ("fastslam2", False)])
def test_replay(hall, tmp_path, name, with_map):
    words = ["--map", hall.map] if with_map else []
    assert piloc("replay", hall.log, *words, *method(name), "--out", tmp_path / "poses.csv") == 0
    errors = tracked_errors(hall, tmp_path / "poses.csv", Pose() if with_map else hall.start)
    assert len(errors) > 50
    assert max(errors) < 0.2


def test_a_map_is_made_described_and_extended_and_the_old_one_kept(hall, tmp_path, capsys):
    made, words = tmp_path / "hall.csv", ["map", hall.log, *method("ekf"), "--out", tmp_path / "hall"]
    assert piloc(*words) == 0
    first, landmarks = made.read_bytes(), load_landmarks(made)
    assert furthest_from_a_post(hall, landmarks.positions) < 0.5
    assert max(tracked_errors(hall, tmp_path / "hall.trajectory.csv", hall.start)) < 0.2
    assert piloc("inspect", made, "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["count"] == len(landmarks) >= 9
    assert facts["spacing"]["least"] > 1
    assert piloc("inspect", made) == 0
    assert "to the nearest other" in capsys.readouterr().out

    assert piloc(*words, "--extend", hall.map) == 0
    assert (tmp_path / "hall.old-1.csv").read_bytes() == first
    assert load_landmarks(made).positions == pytest.approx(hall.posts, abs=0.01)


def test_mistakes_get_one_message(hall, drive, tmp_path, capsys):
    (tmp_path / "one.csv").write_text("x,y\n1,2\n")
    (tmp_path / "none.csv").write_text("x,y\n")
    replay, narrow = ["replay", hall.log, "--out", tmp_path / "out.csv"], "landmarks.post_min_beams=99"
    for words, fix in [
        ([*replay, "--map", hall.map], "set landmarks.method"),
        ([*replay, "--map", drive.map, *method("ekf")], "give a CSV file"),
        ([*replay, *method("ekf")], "--map POSTS.csv"),
        ([*replay, "--map", tmp_path / "one.csv", *method("ekf")], "one.csv: a pose takes at least 2"),
        (["run", "--log", hall.log, "--map", tmp_path / "none.csv", *method("ekf")], "none.csv"),
        (["map", hall.log, *method("ekf"), "--set", narrow, "--out", tmp_path / "out"], "post_ settings"),
    ]:
        assert piloc(*words) == 2
        (message,) = capsys.readouterr().err.splitlines()
        assert fix in message
    assert not (tmp_path / "out.csv").exists()


def test_the_default_service_imports_none_of_it():
    program = (
        "import sys, robot.commands.run, robot.service.build as run; run.map_kind(run.Settings());"
        "print(*(name for name in sys.modules if 'landmarks' in name or 'post_' in name or 'scipy' in name))"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert set(loaded.split()) == {"estimator.landmarks", "estimator.landmarks.settings"}


def test_a_service_process_maps_saves_and_localizes(hall, tmp_path):
    lines, view = hall.log.read_text().splitlines(True), MapView()
    words = ["--log", "/dev/stdin", "--speed", 100, *method("fastslam2"), "--set", f"map.folder={tmp_path}"]

    def play(first, end):
        """The pose at the last of these scans."""
        print(*lines[2 * first : 2 * end], sep="", end="", file=service.stdin, flush=True)
        return until(lambda message: message["type"] == "scan" and message["t"] > 0.2 * end - 0.3)

    def until(wanted):
        for message in client:
            view.apply(message)
            latest[message["type"]] = message
            if wanted(message):
                return latest["pose"]
        raise AssertionError(service.stderr.read())

    def assert_tracking(pose, frame):
        assert (pose["mode"], pose["status"]) == ("localizing", "tracking")
        found = frame.compose(Pose(pose["x"], pose["y"]))
        assert found.distance_to(hall.truth[round(latest["scan"]["t"], 1)]) < 0.3

    def shown():
        rows, columns = np.nonzero(view.grid.cells == OCCUPIED)
        return np.column_stack(view.grid.to_map(columns + 0.5, rows + 0.5))

    with started("run", *words, stdin=-1) as service:
        print(*lines[:20], sep="", end="", file=service.stdin, flush=True)
        assert any(line.startswith("Listening") for line in service.stderr)
        with Client() as client:
            latest = {}
            client.subscribe("map", "scan")
            assert play(10, 30)["mode"] == "mapping"
            until(lambda message: view.grid is not None)
            assert furthest_from_a_post(hall, shown()) < 0.7

            assert client.save_map("hall") == "hall"
            assert_tracking(play(30, 37), hall.start)
            assert latest["scan"]["fits"].count(1) > 10
            assert view.name == "hall"
            assert (view.grid.at(*load_landmarks(tmp_path / "hall.csv").positions.T) == OCCUPIED).all()
            assert client.list_maps() == {"maps": ["hall"], "current": "hall"}
            assert zipfile.ZipFile(io.BytesIO(client.download_map("hall"))).namelist() == ["hall.csv"]

            client.start_mapping(extend=True)
            client.discard_map()
            (tmp_path / "survey.csv").write_bytes(hall.map.read_bytes())
            client.load_map("survey")
            client.set_pose(*hall.truth[7.2])
            assert_tracking(play(37, 44), Pose())
            with pytest.raises(Refused, match="from every landmark"):
                client.set_pose(900, 0, 0)
            client.search()
            assert play(44, 45)["status"] == "searching"
            assert_tracking(play(45, 54), Pose())
        service.stdin.close()
        assert service.wait(60) == 0
