import json
from pathlib import Path
from unittest.mock import ANY

import numpy as np
import pytest
from PIL import Image

from maps.files import save_map
from maps.grid import OccupancyGrid
from robot.cli import execute
from tests.drivers.test_logs import ODOM, flaser

FILES = {
    "poses.csv": "t,x,y,theta,status\n0,,,,searching\n"
    "1,1,0.03,0,tracking\n2,2,0.05,0,tracking\n3,3,1,0,tracking",
    "poses.tum": "1 1 0 0 0 0 0 1\n2 2 0 0 0 0 0 1\n",
    "reference.csv": "scan,x,y,theta,kind\n0,0,0,0,map\n"
    "1,1,0,0,check\n2,2,0,0,check\n3,3,0,0,rough\n9,0,0,0,map",
    "turned.csv": "t,x,y,theta\n1,5,1,1.5707963\n2,5,2,1.5707963\n",
    "later.csv": "t,x,y,theta\n70,0,0,0\n",
    "metadata.yaml": "rosbag2_bagfile_information:\n  version: 5\n",
    "relations.txt": "1 2 1 0 0 0 0 0\n0 1 1 0 0 0 0 0\n",
    "log": flaser(12) + ODOM + flaser(10) + flaser(14, [0, 81.9] * 90) + "FLASER 180 1.",
}


@pytest.fixture
def piloc(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    save_map(OccupancyGrid(np.array([[0, 0, 100], [-1, -1, -1]], np.int8), 2.0, (0, -1, 0)), "map")

    def run(line, status=0):
        assert execute(line.split()) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line else out + err

    return run


def test_inspect_a_map_whatever_its_name(piloc):
    Path("map.yaml").rename("floor")
    expected = {"width": 3, "height": 2, "resolution": 2, "origin": [0, -1, 0], "occupied": 1, "free": 2}
    expected |= {"unknown": 3, "known_bounds": [0, -1, 6, 1], "image": "map.pgm", "type": "map"}
    expected |= {"usable": False, "warnings": [ANY]}
    assert piloc("inspect floor --json") == expected
    assert "3 × 2 cells of 200 cm: 6 × 4 m" in piloc("inspect floor")


def test_inspect_a_log(piloc):
    facts = piloc("inspect log --json")
    assert [facts[key] for key in ("scans", "duration", "steps_back", "odometry_readings")] == [3, 4, 1, 1]
    assert facts["invalid_share"] == facts["no_return_share"] == 1 / 6
    words = piloc("inspect log")
    assert "3 at 0.5 Hz" in words
    assert "warning: log: cut off in line 5" in words


def test_accuracy_comes_from_check_rows_and_trust_from_all(piloc):
    found = piloc("eval poses.csv --reference reference.csv --json")["reference"]
    assert [found[key] for key in ("matched_by", "total", "matched", "scored")] == ["scan", 5, 4, 2]
    assert found["position_m"]["mean"] == pytest.approx(0.04)
    assert (found["right_share"], found["false_trust_share"]) == (0.5, 0.25)


def test_aligning_removes_a_change_of_frame(piloc):
    line = "eval poses.tum --reference turned.csv"
    assert piloc(f"{line} --json")["reference"]["heading_deg"]["max"] == pytest.approx(90)
    assert piloc(f"{line} --align --json")["reference"]["position_m"]["max"] < 1e-6
    assert "-90.00°" in piloc(f"{line} --align")


def test_relations(piloc):
    words = piloc("eval poses.csv --relations relations.txt")
    assert "1 of 2 scored" in words
    assert "position (cm)      2.00" in words


def test_a_picture_needs_no_reference(piloc):
    assert "Wrote path.png" in piloc("eval poses.csv --map map.yaml --picture path.png")
    with Image.open("path.png") as picture:
        assert (np.asarray(picture)[:-60] == (0x14, 0x63, 0xD6)).all(2).sum() > 100


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("inspect nothing", "no such file"),
        ("inspect .", "folder"),
        ("inspect map.pgm", "give the map's YAML"),
        ("inspect poses.csv", "`piloc eval` reads"),
        ("inspect poses.tum", "not a laser log"),
        ("eval poses.csv --landmarks poses.csv", "holds poses"),
        ("eval poses.csv", "give --reference"),
        ("eval poses.csv --picture a.png", "needs --map"),
        ("eval poses.csv --map map.yaml", "add --picture"),
        ("eval poses.csv --relations relations.txt --align", "needs --reference"),
        ("eval poses.csv --map map.yaml --picture poses.csv", "ends .png"),
        ("eval poses.csv --map map.yaml --picture link.png", "would overwrite the input map.pgm"),
        ("eval poses.tum --reference reference.csv", "write the poses as CSV"),
        ("eval poses.csv --reference later.csv", "same log"),
        ("eval later.csv --relations relations.txt", "same log"),
        ("eval reference.csv --relations relations.txt", "no column t"),
        ("inspect metadata.yaml", "name the folder"),
        ("eval log --reference poses.csv", "no header"),
    ],
)
def test_mistakes_get_one_message(piloc, line, words):
    Path("link.png").symlink_to("map.pgm")
    (message,) = piloc(line, status=2).splitlines()
    assert words in message


@pytest.mark.parametrize("name", ["inspect", "eval"])
def test_help_has_an_example(piloc, name):
    assert f"Example:\n    piloc {name} " in piloc(f"{name} --help")
