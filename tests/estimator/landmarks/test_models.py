import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.ekf import Belief
from estimator.geometry import Pose, wrap
from estimator.landmarks import sighting
from estimator.landmarks.arcs import arc_jacobian, speed_variances
from estimator.landmarks.settings import LandmarkSettings
from estimator.models.velocity_motion import advance
from estimator.readings import Mount, Sightings
from tests.estimator.landmarks.yard import arc

NOISE = LandmarkSettings(drift_per_metre=0.05, drift_per_turn=0.02, turn_per_metre=0.03, turn_per_turn=0.04)
angles = st.floats(-math.pi, math.pi)
poses = st.builds(Pose, st.floats(-20, 20), st.floats(-20, 20), angles)
mounts = st.builds(Mount, st.floats(-4, 4), st.floats(-1, 1), angles)
measurements = st.tuples(st.floats(0.3, 50), st.floats(-3, 3))
turns = st.floats(-3, 3) | st.sampled_from([0.0, 1e-12, -1e-7, 1.9e-3, 2.1e-3])


def numerical(function, at, h=1e-6):
    """Wrapping is harmless to the small differences of lengths, and needed for those of angles."""
    at = np.array(at, float)
    return np.stack([wrap(function(at + d) - function(at - d)) / (2 * h) for d in h * np.eye(len(at))], -1)


@given(st.floats(-5, 5), turns, st.floats(0.01, 2))
def test_the_arcs_jacobian_is_the_numerical_one(v, omega, dt):
    expected = numerical(lambda speeds: advance(np.zeros(3), *speeds, dt), [v, omega])
    assert arc_jacobian(v, omega, dt) == pytest.approx(expected, abs=1e-7)


def test_a_straight_line_is_exact():
    assert arc_jacobian(2.0, 0.0, 0.5).tolist() == [[0.5, 0], [0, 0.25], [0, 0.5]]
    assert arc(2.0, 0.0, 0.5, NOISE).pose == (1, 0, 0)


@given(poses, st.floats(-5, 5), turns, st.floats(0.01, 2))
def test_the_prediction_is_the_textbooks(pose, v, omega, dt):
    before = np.array([[0.3, 0.1, -0.05], [0.1, 0.2, 0.02], [-0.05, 0.02, 0.1]])
    f = numerical(lambda start: advance(start, v, omega, dt), pose)
    a = numerical(lambda speeds: advance(pose, *speeds, dt), [v, omega])
    m = np.diag([0.05**2 * abs(v) + 0.02**2 * abs(omega), 0.03**2 * abs(v) + 0.04**2 * abs(omega)]) / dt
    after = Belief(pose, before).moved(arc(v, omega, dt, NOISE))
    assert after.covariance == pytest.approx(f @ before @ f.T + a @ m @ a.T, abs=1e-5)


def predicted(v, omega, seconds, steps):
    belief, step = Belief.around(Pose(1, 2, 0.5), 0, 0), arc(v, omega, seconds / steps, NOISE)
    for _ in range(steps):
        belief = belief.moved(step)
    return belief


@pytest.mark.parametrize(("v", "omega"), [(1.0, 0.0), (0.8, 0.4), (-0.5, -0.3), (0.0, 0.5)])
def test_the_predicted_covariance_is_that_of_sampled_motion(v, omega):
    rng, ends = np.random.default_rng(0), np.tile([1, 2, 0.5], (8000, 1))
    sigmas = np.sqrt(speed_variances(v, omega, 0.2, NOISE))
    for _ in range(15):
        ends = advance(ends, *rng.normal([v, omega], sigmas, (len(ends), 2)).T, 0.2)
    belief = predicted(v, omega, 3.0, 15)
    scale = np.sqrt(np.outer(*[belief.covariance.diagonal()] * 2))
    assert np.cov(ends.T) / scale == pytest.approx(belief.covariance / scale, abs=0.05)
    assert ends.mean(0) == pytest.approx(belief.pose, abs=0.01)


def test_noise_goes_by_the_travel_and_not_by_the_step():
    coarse, fine = predicted(0.8, 0.4, 3.0, 15), predicted(0.8, 0.4, 3.0, 600)
    assert coarse.covariance == pytest.approx(fine.covariance, abs=0.002 * fine.covariance.max())
    assert predicted(1.0, 0.0, 4.0, 7).covariance[2, 2] == pytest.approx(4 * 0.03**2)


@pytest.mark.parametrize(("v", "omega", "dt"), [(0.0, 0.0, 5.0), (1.0, 1.0, 0.0)])
def test_no_travel_adds_no_noise(v, omega, dt):
    step = arc(v, omega, dt, NOISE)
    assert step.pose == (0, 0, 0)
    assert not step.covariance.any()


@given(st.floats(1, 1000), st.floats(-1, 1))
def test_a_long_arc_can_be_sampled(metres, omega):
    assert np.isfinite(arc(metres, omega, 1.0, LandmarkSettings()).sample(2, np.random.default_rng(0))).all()


@given(poses, mounts, measurements)
def test_the_sightings_jacobians_are_the_numerical_ones(pose, mount, measurement):
    point = sighting.placed(pose, measurement, mount)
    assert sighting.expected(pose, point, mount) == pytest.approx(measurement, abs=1e-9)
    by_pose, by_point = sighting.jacobians(pose, point, mount)
    assert by_pose == pytest.approx(numerical(lambda p: sighting.expected(p, point, mount), pose), abs=1e-5)
    assert by_point == pytest.approx(numerical(lambda p: sighting.expected(pose, p, mount), point), abs=1e-5)


def test_the_mount_counts():
    facing_north, looking_left = Pose(1, 1, math.pi / 2), Mount(2, 0, math.pi / 2)
    assert sighting.expected(facing_north, (-2, 0), looking_left) == pytest.approx([18**0.5, math.pi / 4])
    hanging = Sightings(0.0, np.array([2.0]), np.array([0.3]), mount=Mount(upside_down=True))
    assert sighting.measured(hanging).tolist() == [[2.0, -0.3]]
