import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.ekf import STILL
from estimator.frontend.scan_odometry import Motion
from estimator.mcl.recovery import BreakDetector, LikelihoodTrend
from estimator.mcl.uniform import UniformPoses
from estimator.settings import RecoverySettings
from maps.grid import FREE
from tests.estimator.support import fit_with
from tests.maps.oracles import grids

RATES = RecoverySettings(alpha_slow=0.02, alpha_fast=0.4)


@given(st.lists(st.floats(1e-6, 10), min_size=1, max_size=40))
def test_injection_is_one_less_the_ratio_of_two_exponential_averages(likelihoods):
    def average(alpha):
        weights = alpha * (1 - alpha) ** np.arange(len(likelihoods))[::-1]
        return weights @ likelihoods + (1 - weights.sum()) * likelihoods[0]

    trend = LikelihoodTrend(RATES)
    for likelihood in likelihoods:
        trend.add(likelihood)
    assert trend.injection == pytest.approx(max(0, 1 - average(0.4) / average(0.02)), abs=1e-7)


def test_a_fall_in_likelihood_injects_until_the_robot_is_found():
    trend = LikelihoodTrend(RATES)
    assert trend.injection == 0
    for likelihood in [0.1] * 20 + [0.01] * 5:
        trend.add(likelihood)
    assert trend.injection > 0.75
    for likelihood in [0.1] * 10:
        trend.add(likelihood)
    assert trend.injection == 0


@pytest.mark.parametrize(
    ("scene_broke", "misfit", "carried"),
    [(1.0, 0.5, 0.9), (1.0, 0.12, 0.0), (0.0, 0.5, 0.0)],
    ids=["carried", "a glitch in the scan", "a flaw in the map"],
)
def test_being_carried_takes_a_break_in_the_scene_and_in_the_fit(scene_broke, misfit, carried):
    detector = BreakDetector()
    for _ in range(40):
        detector.add(Motion(STILL), fit_with(0.1))
    assert detector.add(Motion(STILL, scene_broke), fit_with(misfit)) == pytest.approx(carried, abs=0.01)


def test_a_fit_beyond_any_flaw_is_a_break_once_it_has_lasted():
    detector = BreakDetector()
    assert [detector.add(Motion(STILL), fit_with(0.8)) for _ in range(5)] == [0, 0, 0.9, 0, 0]


def test_a_spell_of_blindness_leaves_a_little_doubt():
    detector = BreakDetector()
    assert detector.add(Motion(STILL), None) == 0
    assert 1e-4 < detector.add(Motion(STILL), fit_with(0.1)) < 1e-2
    assert detector.add(Motion(STILL), fit_with(0.1)) == 0


@given(grids())
def test_uniform_poses_cover_free_cells_evenly_and_no_others(grid):
    free = grid.cells == FREE
    x, y, theta = UniformPoses(grid).draw(40 * free.sum() or 5, np.random.default_rng(0)).T
    assert len(x) == 40 * free.sum()
    column, row = grid.to_grid(x, y)
    counts = np.histogram2d(row, column, [np.arange(grid.height + 1), np.arange(grid.width + 1)])[0]
    assert counts[free].sum() == len(x)
    assert np.all(np.abs(counts[free] - 40) < 5 * math.sqrt(40))
    for turns in (theta / math.tau, column, row):
        assert abs(np.exp(1j * math.tau * turns).sum()) <= 4 * math.sqrt(len(x))
