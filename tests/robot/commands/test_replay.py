import bz2
import csv
import itertools
import shutil
import subprocess
import sys

import numpy as np
import pytest

from drivers.sim import Simulation
from estimator.geometry import Pose
from maps.support.text import MAX_LINE_CHARS
from tests.robot.support import piloc, write_log


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def place(row):
    return Pose(*(float(row[key]) for key in ("x", "y", "theta")))


@pytest.fixture
def folder(drive, tmp_path, monkeypatch):
    """The working folder: a copy of the drive, and an earlier result."""
    shutil.copytree(drive.log.parent, tmp_path / "été")
    monkeypatch.chdir(folder := tmp_path / "été")
    (folder / "poses.csv").write_text("earlier")
    return folder


def replay(drive, *words, log="drive.clf"):
    return piloc("replay", log, "--map", "flat.yaml", "--out", "poses.csv", "--initial", *drive.start, *words)


def test_a_dash_is_standard_output(drive, folder, capfd):
    assert replay(drive, "--out", "-") == 0
    assert len(capfd.readouterr().out.splitlines()) == 1 + len(drive.truth)
    assert not (folder / "-").exists()


def test_there_is_a_right_pose_for_each_scan(drive, folder, capsys):
    assert replay(drive, "--initial", *drive.start[:2], drive.start.theta - 2 * np.pi) == 0
    poses = rows(folder / "poses.csv")
    assert [float(row["t"]) for row in poses] == list(drive.truth)
    assert max(place(row).distance_to(drive.truth[float(row["t"])]) for row in poses[5:]) < 0.06
    assert poses[-1]["status"] == "tracking"
    assert "40 scans" in capsys.readouterr().err


def test_the_same_seed_gives_the_same_bytes_however_the_log_was_saved(drive, folder):
    def result(*words, log="drive.clf"):
        # A blind search depends on chance at every step, whereas a refined pose hardly does.
        blind = ["--set", "recovery.source=uniform"]
        assert piloc("replay", log, "--map", "flat.yaml", "--out", "poses.csv", *blind, *words) == 0
        return (folder / "poses.csv").read_bytes()

    (folder / "windows.clf").write_text(drive.log.read_text(), "utf-16", newline="\r\n")
    assert result() == result("--seed", 0, log=folder / "windows.clf") != result("--seed", 1)


def test_the_settings_mounting_overrides_the_logs(drive, folder):
    (folder / "wrong.clf").write_text("PARAM robot_frontlaser_offset 0.5 0 robot 0\n" + drive.log.read_text())
    assert replay(drive, "--set", "lidar.x=0", log="wrong.clf") == 0
    last = rows(folder / "poses.csv")[-1]
    assert place(last).distance_to(drive.truth[float(last["t"])]) < 0.06


def test_a_log_cut_off_mid_line_is_used_up_to_there(drive, folder, capsys):
    (folder / "drive.clf").write_bytes(drive.log.read_bytes()[:-300])
    assert replay(drive) == 0
    assert len(rows(folder / "poses.csv")) == 39
    assert "warning: drive.clf: cut off in line 80" in capsys.readouterr().err


DAMAGE = {
    "missing image": ("flat.pgm", None, "flat.pgm"),
    "cut-off image": ("flat.pgm", lambda data: data[:999], "flat.pgm"),
    "map past the limit": ("flat.pgm", lambda data: b"P5 900000 900000 255\n" + data, "flat.pgm"),
    "missing map": ("flat.yaml", None, "flat.yaml"),
    "missing log": ("drive.clf", None, "drive.clf"),
    "not a log": ("drive.clf", lambda data: b"Dear diary,\n", "drive.clf"),
    "line past the limit": ("drive.clf", lambda data: data + b"1 " * MAX_LINE_CHARS, "line 81"),
    "mostly bad": ("drive.clf", lambda data: data + b"FLASER 180 oops\n" * 200, "line 81"),
}


@pytest.mark.parametrize(
    "command", [["replay", "--out", "poses.csv"], ["run", "--speed", 1e6, "--log"]], ids=["replay", "run"]
)
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_bad_file_gets_one_message_and_overwrites_nothing(drive, folder, capsys, command, damage):
    name, spoil, words = DAMAGE[damage]
    if spoil:
        (folder / name).write_bytes(spoil((folder / name).read_bytes()))
    else:
        (folder / name).unlink()
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert piloc(*command, "drive.clf", "--map", "flat.yaml", "--initial", *drive.start) == 2
    (message,) = (line for line in capsys.readouterr().err.splitlines() if not line.startswith("Listening"))
    assert words in message
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--initial", -5000, 0, 0], "outside"),
        (["--initial", "nan", 0, 0], "finite"),
        (["--seed", -1], "--seed"),
        (["--set", "particles.mx=5"], "did you mean particles.max?"),
        (["--config", "none.toml"], "none.toml"),
        (["--out", "./drive.clf"], "would overwrite"),
        (["--out", "flat.yaml"], "would overwrite"),
        (["--out", "robot.toml", "--config", "robot.toml"], "would overwrite"),
        (["--out", "flat.pgm"], "a map's file"),
        (["--out", "nowhere/poses.csv"], "no folder"),
        (["--out", "x" * 300], "too long"),
    ],
)
def test_a_bad_option_gets_one_message_and_overwrites_nothing(drive, folder, capsys, words, complaint):
    (folder / "robot.toml").write_text("version = 1")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert replay(drive, *words) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert complaint in message
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


# A child's ru_maxrss starts from its parent's, whereas VmHWM starts from zero.
MEASURED = """
import atexit, sys
from robot.cli import main
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], *sys.modules))
main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_ten_times_the_scans_need_no_more_memory_and_nothing_needless_is_imported(drive, folder):
    write_log(Simulation(seed=1), folder / "long.clf", 1000)
    (folder / "short.clf").write_text("".join((folder / "long.clf").read_text().splitlines(True)[:200]))
    peaks = []
    for log in ("short.clf", "long.clf"):
        words = [
            "replay",
            log,
            "--map",
            "flat.yaml",
            "--out",
            "poses.csv",
            "--initial",
            *map(str, drive.start),
        ]
        peak, *modules = subprocess.check_output([sys.executable, "-c", MEASURED, *words], text=True).split()
        peaks.append(int(peak))
    assert len(rows(folder / "poses.csv")) == 1000
    assert abs(peaks[1] - peaks[0]) < 2048
    assert {"asyncio", "tqdm", "PIL", "msgpack", "robot.server", "drivers.sim"}.isdisjoint(modules)


def test_a_stretch_of_the_real_intel_log(shared_data, tmp_path):
    intel, log, out = shared_data / "carmen" / "intel", tmp_path / "intel.clf", tmp_path / "poses.csv"
    with bz2.open(intel / "log.clf.bz2", "rt") as whole:
        log.write_text("".join(itertools.islice(whole, 2000)))
    assert piloc("replay", log, "--map", intel / "map.yaml", "--out", out, "--initial", 0, 0, 0) == 0
    poses = rows(out)
    reference = np.loadtxt(intel / "reference.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    errors = [place(poses[int(n)]).distance_to(Pose(x, y)) for n, x, y in reference if n < len(poses)]
    assert len(errors) > 500
    assert np.median(errors) < 0.04
    assert max(errors) < 0.25
    assert np.mean([row["status"] == "tracking" for row in poses]) > 0.98
