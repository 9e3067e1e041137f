"""FastSLAM 2.0 on real recordings. tests/benchmarks/fastslam.py runs more seeds, and 1.0."""

from pathlib import Path

import pytest

from robot.settings.load import load_settings
from tests.benchmarks.fastslam import scores

SETTINGS = Path(__file__).parents[1] / "settings"


def scored(folder, config):
    settings = load_settings(SETTINGS / config, ["landmarks.method=fastslam2"])
    return next(scores(folder, settings, [0]))


@pytest.mark.parametrize("name", ["mrclam6-robot3", "mrclam7-robot2"])
def test_mrclam_is_mapped(shared_data, name):
    found = scored(shared_data / "landmarks" / name, "mrclam.toml")
    assert found["landmarks"] == 15
    assert found["map, m"] < 0.3


def test_victoria_park_stays_near_gps(shared_data):
    assert scored(shared_data / "landmarks" / "victoria-park", "victoria-park.toml")["poses, m"] < 3.5
