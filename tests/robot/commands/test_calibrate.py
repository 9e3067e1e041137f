import json
from dataclasses import replace

import numpy as np
import pytest

from estimator.geometry import Pose
from estimator.readings import Mount, Odometry, Scan
from robot.settings.load import load_settings
from robot.storage.pose_files import read_poses
from tests.estimator.calibration.support import as_recorded, save, set_up, tour
from tests.robot.support import piloc

CONFIG = """[wheels]
source = "bridge"
port = "nowhere"
radius = 0.033   # from the box
track = 0.27
ticks_per_turn = 1320
"""


def test_a_mirrored_scan_is_written_only_once_the_user_has_chosen(tmp_path, capsys):
    config = tmp_path / "robot.toml"
    config.write_text(CONFIG)
    readings = as_recorded(*tour(22), set_up(track=0.27), mount=Mount(upside_down=True))
    words = "calibrate", save(readings, tmp_path / "drive.piloc"), "--config", config, "--write"
    assert piloc(*words) == 2
    out, err = capsys.readouterr()
    assert "the scan is mirrored; set lidar.upside_down = false" in out
    assert "the wheels are swapped; set wheels.swap = true" in out
    assert "To tell by hand" in out
    assert "--blame lidar or --blame wheels" in err
    assert config.read_text() == CONFIG

    assert piloc(*words, "--blame", "lidar") == 0
    settings = load_settings(config)
    assert (settings.lidar.upside_down, settings.wheels.swap) == (False, False)
    assert settings.wheels.track == pytest.approx(0.24, rel=0.03)
    assert "# from the box" in config.read_text()
    assert (tmp_path / "robot.toml.old-1").read_text() == CONFIG

    assert piloc(*words) == 2
    assert "no longer matches that recording" in capsys.readouterr().err


def test_with_no_wheel_settings_the_factors_and_the_delay_fix_a_map_of_the_same_log(tmp_path, capsys):
    simulation, readings = tour(22)
    readings = as_recorded(simulation, readings, set_up(ticks_per_turn=5280), delay=0.2)
    log, config = save(readings, tmp_path / "drive.piloc"), tmp_path / "robot.toml"
    config.write_text("odometry.scale = 0.9\n")
    assert piloc("calibrate", log, "--config", config, "--write", "--json") == 0
    report, settings = json.loads(capsys.readouterr().out), load_settings(config)
    assert report["changes"]["odometry.scale"] == settings.odometry.scale == pytest.approx(4, rel=0.01)
    assert settings.odometry.turn_scale == pytest.approx(4, rel=0.03)
    assert settings.lidar.delay == pytest.approx(0.2, abs=0.03)

    assert piloc("map", log, "--config", config, "--out", tmp_path / "flat") == 0
    path = read_poses(tmp_path / "flat.trajectory.csv")
    true = [simulation.start.step_to(simulation.truth_at(min(t, 22))) for t in path.times]
    assert np.hypot(*(path.poses - true)[:, :2].T).max() < 0.06


def _parked(reading, first):
    return replace(first, t=reading.t) if isinstance(reading, Scan) else reading


def _nonsense(reading):
    return reading if isinstance(reading, Scan) else Odometry(reading.t, Pose(0, 0, (7 * reading.t) ** 2))


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda reading, _: reading if isinstance(reading, Scan) else None, "holds no odometry"),
        (lambda r, _: r if isinstance(r, Scan) else Odometry(r.t, Pose()), "wheels report almost no motion"),
        (_parked, "lidar sees almost no motion"),
        (lambda reading, _: _nonsense(reading), "does not follow the lidar's motion"),
    ],
)
def test_a_useless_drive_is_refused_with_the_reason(tmp_path, capsys, edit, complaint):
    readings = tour(22)[1][:300]
    first = next(reading for reading in readings if isinstance(reading, Scan))
    log = save(filter(None, (edit(reading, first) for reading in readings)), tmp_path / "drive.piloc")
    assert piloc("calibrate", log) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert f"{log}: " in err
    assert complaint in err
    assert "doctor" not in err, "it cannot tell whether encoders count"


def test_write_needs_a_file(capsys):
    assert piloc("calibrate", "drive.piloc", "--write") == 2
    assert "give --config" in capsys.readouterr().err
