import shutil

import numpy as np
import pytest
from PIL import Image, ImageColor

from estimator.geometry import between
from estimator.slam.verdict import MapVerdict
from maps.files import load_map, save_map
from maps.picture import RED
from robot.storage import map_writer
from robot.storage.pose_files import read_poses
from tests.estimator.support import assert_near
from tests.robot.support import piloc

SUFFIXES = ".pgm", ".png", ".trajectory.csv", ".yaml"


@pytest.fixture
def make(drive, tmp_path):
    return lambda *words, out="m": piloc(
        "map", drive.log, "--out", f"{tmp_path}/{out}", "--set=mapping.particles=4", *words
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_it_writes_a_map_a_picture_and_a_pose_for_each_scan(make, drive, tmp_path):
    assert make() == 0
    first = contents(tmp_path)
    assert sorted(first) == [f"m{suffix}" for suffix in SUFFIXES]
    path = read_poses(tmp_path / "m.trajectory.csv")
    assert path.times.tolist() == list(drive.truth)
    assert_near(path.poses, between(drive.start, list(drive.truth.values())), 0.05, 0.03)
    assert make("--overwrite", out="m.yaml") == 0
    assert contents(tmp_path) == first


def test_old_maps_are_kept_whole_under_numbers(make, drive, tmp_path, capsys):
    old = save_map(drive.grid, tmp_path / "m")
    with Image.open(tmp_path / "m.pgm") as image:
        image.save(tmp_path / "m.png")
    old.write_text(old.read_text("utf-8").replace("m.pgm", "m.png") + "floor: second\n", "utf-8")
    assert make() == make() == 0
    assert "m.old-2.*" in capsys.readouterr().err
    np.testing.assert_array_equal(load_map(tmp_path / "m.old-1.yaml").cells, drive.grid.cells)
    np.testing.assert_array_equal(load_map(tmp_path / "m.old-2.yaml").cells, load_map(old).cells)
    assert "floor: second" in (tmp_path / "m.old-1.yaml").read_text("utf-8")


def test_an_interruption_leaves_the_old_files(make, drive, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    save_map(drive.grid, tmp_path / "m")
    before = contents(tmp_path)
    monkeypatch.setattr(map_writer, "path_rows", interrupt)
    assert make("--overwrite") == 130
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("out", "words", "complaint"),
    [
        ("nowhere/m", [], "no folder"),
        ("", [], "is a folder"),
        ("notes", [], "not a whole map"),
        ("m" * 250, [], "too long"),
        ("m", ["--initial", 0, 0, 0], "--extend"),
    ],
)
def test_mistakes_are_refused_before_any_work(make, tmp_path, capsys, monkeypatch, out, words, complaint):
    monkeypatch.delattr("estimator.slam.mapper.Mapper")
    (tmp_path / "notes.yaml").write_text("milk: 2\n", "utf-8")
    assert make(*words, out=out) == 2
    assert complaint in capsys.readouterr().err
    assert contents(tmp_path) == {"notes.yaml": b"milk: 2\n"}


def test_the_log_is_never_overwritten(drive, tmp_path):
    log = shutil.copy(drive.log, tmp_path / "m.pgm")
    assert piloc("map", log, "--out", tmp_path / "m", "--overwrite") == 2
    assert log.read_bytes() == drive.log.read_bytes()


@pytest.mark.parametrize("hinted", [True, False])
def test_extending_finds_the_robot_and_keeps_the_frame(make, drive, tmp_path, hinted):
    hint = ["--initial", drive.start.x + 0.2, drive.start.y, drive.start.theta] if hinted else []
    assert make("--extend", drive.map, *hint) == 0
    poses, truth = read_poses(tmp_path / "m.trajectory.csv").poses, np.array(list(drive.truth.values()))
    placed = ~np.isnan(poses[:, 0])
    assert placed[-15:].all()
    assert_near(poses[placed], truth[placed], 0.08, 0.03)


def test_it_warns_when_memory_runs_out(make, tmp_path, capsys):
    assert make("--set=mapping.max_memory=1", "--set=mapping.resolution=0.01") == 0
    assert "stopped growing" in capsys.readouterr().err
    assert load_map(tmp_path / "m.yaml").resolution == 0.01


def test_the_verdict_is_said_and_drawn(make, tmp_path, capsys, monkeypatch):
    def picture():
        assert make("--overwrite") == 0
        with Image.open(tmp_path / "m.png") as image:
            return {colour for _, colour in image.getcolors(1 << 16)}, capsys.readouterr().err

    colours, said = picture()
    assert "Verdict: the map looks true" in said
    assert ImageColor.getrgb(RED) not in colours
    monkeypatch.setattr("estimator.slam.finish.judge", lambda *_: MapVerdict(0.8, [], [(1.0, 0.0)]))
    colours, said = picture()
    assert "warning: this map is not true" in said
    assert "(1.0, 0.0)" in said
    assert ImageColor.getrgb(RED) in colours
