import json
from itertools import count, islice

import numpy as np
import pytest

from drivers.sim import A1, worlds
from drivers.sim.wander import wander
from estimator.estimate import Status
from estimator.mcl.localizer import Localizer
from estimator.readings import Scan
from maps.field import DistanceField
from maps.files import save_map
from maps.grid import FREE, OCCUPIED, OccupancyGrid
from robot.tools import bench
from tests.robot.support import piloc


def figures(capsys, *words):
    assert piloc("bench", "--scans", 10, "--json", *words) == 0
    return json.loads(capsys.readouterr().out)


def saved(grid, folder):
    save_map(grid, folder / "site")
    return folder / "site.yaml"


def test_it_needs_no_files_and_names_every_figure(capsys):
    assert piloc("bench", "--scans", 10) == 0
    out = capsys.readouterr().out
    for words in ("beams a second", "99th percentile", "places", "Start-up", "MB", "scans a second"):
        assert words in out


def test_the_figures_follow_from_the_clock(capsys, monkeypatch):
    monkeypatch.setattr(bench.time, "perf_counter", count(0, 0.004).__next__)
    found = figures(capsys, "--set", "particles.max=500", "--set", "sensor.beams=40")
    assert found["map"] is None
    assert found["beams_per_s"] == pytest.approx(500 * 40 / 0.004)
    assert [value for key, value in found.items() if key.endswith("_ms")] == pytest.approx([4] * 5)
    assert found["scan_rate_hz"] == pytest.approx(250)
    assert found["peak_mb"] > 10


def test_the_scan_rate_is_that_of_the_slowest_steps(capsys):
    found = figures(capsys)
    slowest = max(found["tracking_p99_ms"], found["searching_p99_ms"])
    assert found["scan_rate_hz"] == pytest.approx(1000 / slowest)
    assert found["tracking_rate_hz"] == pytest.approx(1000 / found["tracking_p99_ms"])


def test_it_uses_the_given_map_and_settings(capsys, tmp_path):
    site = saved(worlds.room(8, 6).grid(yaw=0.4), tmp_path)
    found = figures(capsys, "--set", f"map.file={site}", "--set", "recovery.places_per_scan=400")
    assert found["places"] == pytest.approx(8 * 6 * 16, rel=0.15)
    assert found["steps_per_search"] == 2


def test_uniform_recovery_has_no_search_to_time(capsys):
    found = figures(capsys, "--set", "recovery.source=uniform", "--set", "sensor.model=field")
    assert found["search_ms"] is None
    assert found["beams_per_s"] > 0


def test_a_map_with_no_walls_can_be_timed(capsys, tmp_path):
    site = saved(OccupancyGrid(np.full((20, 20), FREE, np.int8), 0.05), tmp_path)
    assert figures(capsys, "--map", site)["places"] == 16


def test_a_map_with_no_free_space_is_refused(capsys, tmp_path):
    site = saved(OccupancyGrid(np.full((20, 20), OCCUPIED, np.int8), 0.05), tmp_path)
    assert piloc("bench", "--map", site) == 2
    assert "site.yaml: the map has no free space" in capsys.readouterr().err


def test_the_timed_drive_moves_and_is_tracked():
    world = worlds.flat()
    grid, tracked, path = world.grid(), [], []
    localizer = Localizer(grid, initial=world.start)
    for reading, truth in islice(wander(DistanceField(grid), world.start, A1, np.random.default_rng(0)), 500):
        if isinstance(reading, Scan):
            estimate = localizer.add_scan(reading)
            tracked.append(estimate.status is Status.TRACKING and estimate.pose.distance_to(truth) < 0.1)
            path.append(truth[:2])
        else:
            localizer.add_odometry(reading)
    assert all(tracked[20:])
    assert np.ptp(path, axis=0).max() > 2
    assert world.clearance(*np.transpose(path)).min() > 0.15
