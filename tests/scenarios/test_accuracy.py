"""One lap of the flat with an RPLIDAR A1's rate and noise, on a 5 cm map."""

import numpy as np
import pytest

from drivers.sim import Simulation
from tests.scenarios.harness import Trial

# The 95th percentiles of χ² with one and with two degrees of freedom.
INTERVAL, ELLIPSE = 3.841, 5.991


@pytest.fixture(scope="module", params=[0, 3], ids=["alone", "among people"])
def lap(request):
    return Trial(Simulation(seed=request.param, people=request.param)).run(90).after(1)


def test_the_median_error_is_under_2_cm_and_a_quarter_of_a_degree(lap):
    assert np.median(lap.metres) < 0.02
    assert np.median(lap.degrees) < 0.25


def test_truth_lies_inside_the_95_percent_ellipse(lap):
    errors = lap.errors[:, :2]
    squared = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(lap.covariances[:, :2, :2]), errors)
    assert np.mean(squared < ELLIPSE) >= 0.9
    assert np.mean((lap.errors[:, 2] / lap.sigmas[:, 2]) ** 2 < INTERVAL) >= 0.9


def test_sigma_is_at_most_three_times_the_real_error(lap):
    claimed, real = np.mean(lap.sigmas**2, 0), np.mean(lap.errors**2, 0)
    assert np.sqrt(claimed[:2].sum() / real[:2].sum()) <= 3
    assert np.sqrt(claimed[2] / real[2]) <= 3
