import json
import math

import numpy as np
import pytest
from PIL import Image

from drivers.landmark_folder import read_run
from estimator.geometry import Pose, compose
from estimator.readings import Mount
from maps.landmarks import load_landmarks
from robot.storage.pose_files import read_poses
from robot.tools.landmark_picture import ellipses
from tests.estimator.landmarks.yard import MOUNT, START, drive
from tests.robot.support import piloc

RUN = drive(steps=20)
MOUNTED = [f"--set=lidar.{key}={getattr(MOUNT, key)}" for key in ("x", "y", "yaw")]
INPUTS = ("controls.csv", "sightings.csv", "landmarks.csv")


def write(path, header, rows):
    np.savetxt(path, rows, "%.6g", ",", header=header, comments="")


@pytest.fixture
def yard(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "yard"
    folder.mkdir()
    write(folder / "controls.csv", "t,v,omega", [(c.t, c.v, c.omega) for c in RUN.controls])
    rows = [(f.t, *row) for f in RUN.frames for row in zip(f.ids, f.ranges, f.bearings, strict=True)]
    write(folder / "sightings.csv", "t,id,range,bearing", rows)
    write(folder / "landmarks.csv", "id,x,y", np.column_stack([RUN.landmarks.ids, RUN.landmarks.positions]))
    (folder / "truth.csv").write_text("nothing that could be read")
    return folder


def landmarks(*words, out="poses.csv"):
    return piloc("landmarks", "yard", *MOUNTED, "--out", out, *words)


def report(capsys, *words):
    capsys.readouterr()
    assert piloc("eval", *words, "--json") == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "words", [["ekf"], ["mcl", "--particles", 100], ["fastslam2", "--particles", 20, "--initial", *START]]
)
def test_it_writes_a_pose_for_each_control_with_landmarks_and_a_picture(yard, words):
    assert landmarks("--method", *words) == 0
    assert (yard.parent / "poses.csv").read_text().startswith("t,x,y,theta\n")
    path = read_poses("poses.csv")
    assert path.times.tolist() == [control.t for control in RUN.controls]
    assert abs(path.poses - RUN.truth).max() < 0.4
    assert load_landmarks("poses.landmarks.csv").covariances.any() == (words[0] == "fastslam2")
    with Image.open("poses.png") as picture:
        assert (245, 176, 65) in {colour for _, colour in picture.getcolors(1 << 16)}


def test_a_seed_repeats_and_a_pipe_gets_only_poses(yard, capfd):
    outputs = []
    for seed in (1, 1, 2):
        assert landmarks("--method", "mcl", "--initial", *START, "--seed", seed, out="/dev/stdout") == 0
        outputs.append(capfd.readouterr())
    assert outputs[0].out == outputs[1].out != outputs[2].out
    assert ".png" not in outputs[0].err


def test_ellipses_lie_three_sigma_out():
    covariance = np.array([[4.0, 1.0], [1.0, 0.5]])
    offsets = ellipses(np.array([[1.0, 2.0]]), covariance[None])[0] - (1, 2)
    assert (offsets @ np.linalg.inv(covariance) * offsets).sum(1) == pytest.approx(9)


def contents(folder):
    run, posts = read_run(folder, Mount()), load_landmarks(folder / "landmarks.csv")
    frames = [(f.t, f.ids.tolist(), f.ranges.tolist(), f.bearings.tolist()) for f in run.frames]
    return run.controls, frames, posts.ids.tolist(), posts.positions.tolist()


SAVED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "capitals": lambda text: text.upper().encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "title": lambda text: f"Yard, first run,\n\n{text}".encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_files_read_the_same_however_they_were_saved(yard, how):
    clean = contents(yard)
    for name in INPUTS:
        (yard / name).write_bytes(SAVED[how]((yard / name).read_text()))
    (yard / "controls.csv").rename(yard / "Controls.CSV")
    assert contents(yard) == clean


def test_rows_become_frames(yard):
    (yard / "sightings.csv").write_text("t,range,bearing,id\n2,4,0,\n1,,,\n2,3,1.0471976,5\n")
    empty, two = read_run(yard, Mount(), 0.5, depths=True).frames
    assert (empty.t, len(empty), two.t, two.ids.tolist()) == (1, 0, 2, [-1, 5])
    assert two.ranges == pytest.approx([2, 3])


@pytest.mark.parametrize(
    ("name", "text", "words", "message"),
    [
        ("landmarks.csv", None, [], "has no landmarks.csv, and ekf needs a map"),
        ("controls.csv", None, [], "controls.csv: no such file"),
        ("controls.csv", "t,v,omega\n1,0,0\n0,0,0\n", [], "line 3: t steps back"),
        ("controls.csv", "t,v,omega\n0,1,0\n2000,0,0\n", [], "line 2: the base would go over 1,000 m"),
        ("truth.csv", "kept", ["--initial", 1e300, 0, 0], "--initial is past the limit"),
        ("controls.csv", "t,v,omega\n1,,0\n", [], "line 2: a value is missing"),
        ("controls.csv", "t,v,omega\n1000,0,0\n", [], "stamp both by one clock"),
        ("sightings.csv", "t,range,bearing\n1,2,0\n", ["--association", "known"], "has no ids"),
        ("sightings.csv", "t,id,range,bearing\n1,99,2,0\n", [], "none of its ids is in landmarks.csv"),
        ("sightings.csv", "t,id,range,bearing\n1,10,2,0\n", [], "never settled on one place"),
        ("sightings.csv", "t,id,range,bearing\n1,1.5,2,0\n", [], "line 2: id must be a whole number"),
        ("sightings.csv", "t,range,bearing\n1,2,45\n", [], "line 2: bearing is over a whole turn"),
        ("sightings.csv", "t,range,bearing\n1,-2,0\n", [], "line 2: range must be above 0"),
        ("sightings.csv", "t,range,bearing\n" + "1,2,0\n" * 1001, [], "limit of 1,000"),
        (
            "sightings.csv",
            "t,range,bearing\n1,2,2\n",
            ["--set=landmarks.ranges_are_depths=true"],
            "no camera",
        ),
        ("truth.csv", "kept", ["--out", "yard/truth.csv"], "would overwrite the input yard/truth.csv"),
        ("truth.csv", "kept", ["--out", "poses.png"], "named like the picture"),
        ("truth.csv", "kept", ["--out", "nowhere/poses.csv"], "there is no folder"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_gets_one_message_and_writes_nothing(yard, capsys, name, text, words, message):
    if text is None:
        (yard / name).unlink()
    else:
        (yard / name).write_text(text)
    assert landmarks("--method", "ekf", *words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert list(yard.parent.iterdir()) == [yard]


def test_it_asks_for_a_method(yard, capsys):
    assert landmarks() == 2
    assert "give --method ekf|mcl|fastslam1|fastslam2" in capsys.readouterr().err


def test_eval_scores_an_antenna_in_another_frame(yard, capsys):
    times = np.array([control.t for control in RUN.controls])
    write("poses.csv", "t,x,y,theta", np.column_stack([times, RUN.truth]))
    antenna = compose(Pose(50, -20, 2.0), compose(RUN.truth, (3.0, 0.5, 0)))
    write("gps.csv", "t,x,y", np.delete(np.column_stack([times, antenna[:, :2]]), slice(5, 12), 0))
    words = "poses.csv", "--reference", "gps.csv", "--align"
    found = report(capsys, *words, "--offset", 3, 0.5)["reference"]
    assert (found["scored"], found["right_share"], "heading_deg" in found) == (13, 1, False)
    assert found["position_m"]["max"] < 1e-3
    assert report(capsys, *words)["reference"]["position_m"]["rmse"] > 0.1
    assert piloc("eval", *words) == 0
    assert "heading" not in capsys.readouterr().out


def test_eval_scores_a_map_by_its_ids(yard, capsys):
    write("true.csv", "id,x,y", [(1, 0, 0), (2, 4, 0), (3, 9, 9)])
    write("mapped.csv", "id,x,y", [(2, 1, 5.2), (1, 1, 1), (8, 0, 0)])
    words = "mapped.csv", "--landmarks", "true.csv"
    found = report(capsys, *words, "--align")["landmarks"]
    assert (found["scored"], found["position_m"]["rmse"]) == (2, pytest.approx(0.1))
    assert report(capsys, *words)["landmarks"]["position_m"]["max"] == pytest.approx(math.hypot(3, 5.2))
    write("true.csv", "id,x,y", [(5, 0, 0)])
    assert piloc("eval", *words) == 2
    assert "share no id" in capsys.readouterr().err
