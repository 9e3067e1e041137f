"""Honest mistakes in what people type, and what each command makes of them."""

import json
import math

import numpy as np
import pytest
from PIL import Image

from estimator import Localizer, Scan
from maps import FREE, OCCUPIED, InputError, OccupancyGrid, load_map
from maps.files import read_map
from robot import load_settings
from robot.doctor.checks import run_checks
from tests.robot.support import piloc


@pytest.fixture
def retyped(drive, tmp_path):
    def write(**changes):
        fields = {
            "image": drive.map.with_suffix(".pgm"),
            "resolution": 0.05,
            "origin": list(drive.grid.origin),
        }
        (tmp_path / "m.yaml").write_text(
            "".join(f"{k}: {v}\n" for k, v in (fields | changes).items()), "utf-8"
        )
        return tmp_path / "m.yaml"

    return write


def replay(drive, path):
    return piloc("replay", drive.log, "--map", path, "--out", path.with_suffix(".csv"))


def map_findings(path):
    findings = run_checks(load_settings(), 0, map_file=path)
    return next(finding for finding in findings if finding.subject == "map"), next(findings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"resolution": 50}, "millimetres, so write 0.05"),
        ({"resolution": 5}, "centimetres, so write 0.05"),
        ({"negate": 1}, "inverted, so write negate: 0"),
        ({"free_thresh": 0}, "no free space"),
    ],
)
def test_a_map_in_which_no_pose_could_be_right_opens_but_is_not_used(drive, retyped, capsys, changes, words):
    path = retyped(**changes)
    assert replay(drive, path) == 2
    assert words in capsys.readouterr().err
    assert piloc("inspect", path, "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert not facts["usable"]
    assert words in facts["warnings"][0]
    finding = map_findings(path)[0]
    assert finding.verdict == "FAULT"
    assert words in finding.text
    grid = load_map(path)
    with pytest.raises(InputError, match=words[:8]):
        Localizer(grid)


def test_a_yaw_in_degrees_is_a_warning(drive, retyped, capsys):
    path = retyped(origin=[0, 0, 90])
    assert replay(drive, path) == 0
    assert "90° is 1.5708" in capsys.readouterr().err
    assert "90° is 1.5708" in map_findings(path)[1].text


def test_a_race_track_drawn_on_black_can_be_used():
    cells = np.full((400, 400), OCCUPIED, np.int8)
    cells[190:210, 20:380] = FREE
    assert Localizer(OccupancyGrid(cells, 0.05)).estimate_at(0).pose is None


def test_a_jpeg_loads_and_its_smears_get_a_warning(drive, retyped, tmp_path):
    cells = np.full((200, 200), 205, np.uint8)
    cells[20:180:9, 20:180], cells[21:180:9, 20:180] = 0, 254
    Image.fromarray(cells).save(tmp_path / "m.jpg", quality=60)
    grid, (mistake,) = read_map(retyped(image="m.jpg"))
    with Image.open(tmp_path / "m.jpg") as image:
        np.testing.assert_array_equal(grid.cells[::-1] == FREE, np.asarray(image) > 205)
    assert "free_thresh: 0.1" in mistake.text
    assert not read_map(retyped(image="m.jpg", free_thresh=0.1))[1]


@pytest.mark.parametrize("folder", [r"C:\Users\me\maps", r"D:\new\tab", r"..\saved", "C:\\\\escaped\\"])
def test_a_quoted_windows_path_and_a_decimal_comma_are_read(drive, retyped, tmp_path, folder):
    (tmp_path / "flat.pgm").write_bytes(drive.map.with_suffix(".pgm").read_bytes())
    grid = load_map(retyped(image=f'"{folder}\\flat.pgm"  # mine', resolution="0,05"))
    assert (grid.resolution, grid.cells.shape) == (0.05, drive.grid.cells.shape)


def test_no_public_map_raises_a_false_alarm(shared_data):
    paths = [*shared_data.glob("maps/*/*.yaml"), *shared_data.glob("field/*/map.yaml")]
    assert len(paths) > 30
    assert {path: mistakes for path in paths if (mistakes := read_map(path)[1])} == {}


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("lidar.yaw=180", "180° is 3.1416"),
        ("lidar.mask=[[0.1, 45]]", "45° is 0.7854"),
        ("wheels.radius=33", "millimetres, so write 0.033"),
        ("mapping.resolution=5", "centimetres, so write 0.05"),
        ("lidar.x=8", "warning: lidar.x is 8 m; that looks like centimetres, so write 0.08"),
    ],
)
def test_a_setting_in_the_wrong_unit_gets_the_value_to_write(drive, capsys, setting, words):
    piloc("inspect", drive.map, "--set", setting)
    assert words in capsys.readouterr().err


def test_a_port_may_be_a_number_and_topics_a_list(tmp_path):
    (tmp_path / "a.toml").write_text('[socket]\nlisten = 7447\n[bag]\nscan = ["/a", "/b"]\n', "utf-8")
    settings = load_settings(tmp_path / "a.toml")
    assert (settings.socket.listen, settings.bag.topics.scans) == ("7447", ["/a", "/b"])


@pytest.mark.parametrize(("per_radian", "warned"), [(1, False), (180 / math.pi, True)])
def test_headings_in_degrees_are_told_from_radians_that_count_on(tmp_path, capsys, per_radian, warned):
    rows = (f"{a},{math.sin(a)},{-math.cos(a)},{a * per_radian}\n" for a in np.arange(7, 9, 0.01))
    (path := tmp_path / "a.csv").write_text("t,x,y,theta\n" + "".join(rows), "utf-8")
    assert piloc("eval", path, "--reference", path) == 0
    assert ("theta looks like degrees" in capsys.readouterr().err) == warned


@pytest.mark.parametrize(
    ("rows", "words"),
    [("A,1,2\n", "ids are whole numbers"), ("0,0,0\n1,3000,500\n", "look like millimetres")],
)
def test_mistakes_in_a_map_of_landmarks_are_named(tmp_path, capsys, rows, words):
    (tmp_path / "a.csv").write_text("id,x,y\n" + rows, "utf-8")
    piloc("inspect", tmp_path / "a.csv")
    assert words in capsys.readouterr().err


def test_a_scan_may_be_made_of_lists(drive, scans):
    def pose(convert):
        scan = Scan(0.0, convert(scans[0].angles), convert(scans[0].ranges), convert(np.zeros(180)))
        return Localizer(drive.grid, initial=drive.start).add_scan(scan).pose

    assert pose(list) == pose(tuple) == pose(np.array) != drive.start
