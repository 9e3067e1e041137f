import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.geometry import between
from estimator.models.velocity_motion import VelocityMotion, advance

MODEL = VelocityMotion(0.01, 0.002, 0.03, 0.02, 0.005, 0.004)
poses = st.tuples(st.floats(-50, 50), st.floats(-50, 50), st.floats(-math.pi, math.pi))
speeds = st.floats(0.05, 2) | st.floats(-2, -0.05)
turns = st.floats(-4, 4)
periods = st.floats(0.02, 1)


def assert_same(a, b):
    np.testing.assert_allclose(between(a, b), 0, atol=1e-10)


@given(poses, speeds, st.floats(0.01, 4) | st.floats(-4, -0.01), periods)
def test_advance_is_the_textbook_arc(pose, v, omega, dt):
    x, y, theta = pose
    radius, after = v / omega, theta + omega * dt
    end_x = x - radius * math.sin(theta) + radius * math.sin(after)
    end_y = y + radius * math.cos(theta) - radius * math.cos(after)
    assert_same(advance(pose, v, omega, dt), (end_x, end_y, after))


@pytest.mark.parametrize("omega", [0, 1e-300, 1e-15, -1e-12, 1e-9, 1e-7, -1e-5])
def test_a_slight_turn_keeps_every_digit(omega):
    x, y, _ = advance((0, 0, 0), 2.0, omega, 1.0)
    assert x == pytest.approx(2 - omega**2 / 3, rel=1e-15, abs=0)
    assert y == pytest.approx(omega - omega**3 / 12, rel=1e-15, abs=0)


@given(poses, speeds, turns, periods)
def test_reversing_undoes_an_arc_and_two_halves_make_it(pose, v, omega, dt):
    end = advance(pose, v, omega, dt)
    assert_same(advance(end, -v, -omega, dt), pose)
    assert_same(advance(advance(pose, v, omega, dt / 2), v, omega, dt / 2), end)


@given(poses, speeds, turns, periods, st.tuples(*[st.floats(-2, 2)] * 3))
def test_density_recovers_the_noise_behind_an_end(pose, v, omega, dt, deviates):
    variances = np.array([[0.01, 0.002], [0.03, 0.02], [0.005, 0.004]]) @ (v**2, omega**2)
    dv, domega, drift = np.sqrt(variances) * deviates
    end = advance(pose, v + dv, omega + domega, dt) + np.array([0, 0, drift * dt])
    expected = np.prod(np.exp(-0.5 * np.square(deviates)) / np.sqrt(math.tau * variances))
    assert MODEL.density(pose, end, v, omega, dt) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("v", "omega"), [(0.5, 0.0), (0.5, 1.0), (-0.4, 0.6)])
def test_samples_have_the_moments_of_the_density(v, omega):
    dt = 0.8
    samples = MODEL.sample(np.zeros((50_000, 3)), v, omega, dt, np.random.default_rng(0))
    mean, covariance = samples.mean(0), np.cov(samples.T)
    root = np.linalg.cholesky(covariance)
    ticks = np.linspace(-6, 6, 50)
    ends = mean + np.stack(np.meshgrid(ticks, ticks, ticks), -1).reshape(-1, 3) @ root.T
    # The volume of poses that a unit of speed, turn and drift sweeps.
    half = np.arctan(ends[:, 1] / ends[:, 0])
    jacobian = np.hypot(ends[:, 0], ends[:, 1]) * np.sinc(half / math.pi) * dt**3 / 2
    volume = np.linalg.det(root) * (ticks[1] - ticks[0]) ** 3
    mass = MODEL.density((0, 0, 0), ends, v, omega, dt) / jacobian * volume

    assert mass.sum() == pytest.approx(1, abs=0.01)
    whitened = np.linalg.solve(root, (ends - mean).T)
    np.testing.assert_allclose(whitened @ mass, 0, atol=0.02)
    np.testing.assert_allclose(np.cov(whitened, aweights=mass), np.eye(3), atol=0.03)


def test_reversing_is_not_mistaken_for_going_forwards():
    behind = (-0.5, 0, 0)
    assert MODEL.density((0, 0, 0), behind, -0.5, 0, 1) > 1e50 * MODEL.density((0, 0, 0), behind, 0.5, 0, 1)


@pytest.mark.parametrize("omega", [0.0, 1.5, -4.0])
def test_turning_on_the_spot_is_likeliest_as_commanded(omega):
    ends = [(1, 2, 0.3 + omega + error) for error in (0, -0.1, 0.1)]
    exact, under, over = MODEL.density((1, 2, 0.3), ends, 0, omega, 1)
    assert math.inf > exact > under == pytest.approx(over)


def test_a_parked_robot_stays_put():
    start = np.tile((1.0, 2.0, 3.0), (100, 1))
    np.testing.assert_allclose(MODEL.sample(start, 0, 0, 0.2, np.random.default_rng(0)), start, atol=1e-5)


def test_nonsense_is_refused():
    with pytest.raises(ValueError, match="not negative"):
        VelocityMotion(turn_from_turn=-1)
    with pytest.raises(ValueError, match="positive"):
        MODEL.density((0, 0, 0), (0, 0, 0), 1, 0, 0)
