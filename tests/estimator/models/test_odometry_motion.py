import math

import numpy as np
import pytest
from hypothesis import given

from estimator.ekf import Belief
from estimator.geometry import Pose, between, compose, wrap
from estimator.models.odometry_motion import OdometryMotion
from estimator.settings import MotionSettings
from maps.grid import FREE, OCCUPIED, OccupancyGrid
from tests.estimator.support import HERE, assert_covariance, assert_near, poses
from tests.maps.oracles import seeds

pytestmark = pytest.mark.kernel
NOISE = {"drift_per_metre": 0.05, "drift_per_turn": 0.02, "turn_per_metre": 0.04, "turn_per_turn": 0.06}
MODEL = OdometryMotion(MotionSettings(**NOISE))
AMCL = OdometryMotion(MotionSettings(alphas=(0.004, 0.001, 0.003, 0.002)))
STEPS = [Pose(0.8, 0.2, 0.5), Pose(-0.6, 0.1, -0.3), Pose(0.0, 0.7, 1.0)]


def sampled(model, step, count=20_000, start=HERE):
    return model.sample(np.tile(start, (count, 1)), step, np.random.default_rng(0))


@given(poses)
def test_the_legs_add_up_to_the_step(step):
    first, distance, second = MODEL.legs(step)[0]
    assert abs(first) <= math.pi / 2
    assert_near(Pose(theta=first).compose(Pose(distance, 0, second)), step, metres=1e-8)


@pytest.mark.parametrize("model", [MODEL, AMCL], ids=["physical", "alphas"])
@pytest.mark.parametrize("step", STEPS)
def test_samples_have_the_moments_of_the_density(model, step):
    # The density is over the legs, so it is summed over a lattice of them.
    sigmas = np.array(model.legs(step)[1])
    lattice = np.stack(np.meshgrid(*[np.linspace(-5, 5, 21)] * 3), -1).reshape(-1, 3)
    first, distance, second = (MODEL.legs(step)[0] + lattice * sigmas).T
    ends = np.column_stack([distance * np.cos(first), distance * np.sin(first), first + second])
    mass = model.density(HERE, compose(HERE, ends), step) * np.prod(sigmas / 2)
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    samples = between(HERE, sampled(model, step))
    assert_near(samples.mean(0), mass @ ends, 0.002, 0.002)
    assert_covariance(np.cov(samples.T), np.cov(ends.T, aweights=mass, ddof=0), 0.04)


@pytest.mark.parametrize(("step", "drift", "turn"), [(Pose(1), 0.05, 0.04), (Pose(theta=1), 0.02, 0.06)])
@pytest.mark.parametrize("readings", [1, 10])
def test_the_settings_mean_what_they_say_at_any_rate(step, drift, turn, readings):
    cloud, rng = np.zeros((5000, 3)), np.random.default_rng(0)
    for _ in range(readings):
        cloud = MODEL.sample(cloud, Pose(*np.divide(step, readings)), rng)
    along = cloud[:, 0].std() if step.x else math.hypot(*cloud[:, :2].std(0))
    assert (along, cloud[:, 2].std()) == pytest.approx((drift, turn), rel=0.04)


def test_alphas_are_amcls():
    first, distance, second = 0.3, 2.0, -0.5
    step = Pose(theta=first).compose(Pose(distance, 0, second))
    variances = [0.004 * 0.09 + 0.001 * 4, 0.003 * 4 + 0.002 * (0.09 + 0.25), 0.004 * 0.25 + 0.001 * 4]
    assert np.square(AMCL.legs(step)[1]) == pytest.approx(variances, rel=1e-4)


@pytest.mark.parametrize("model", [MODEL, AMCL], ids=["physical", "alphas"])
def test_reversing_is_no_noisier_than_going_forwards(model):
    assert model.legs(Pose(-0.5, -0.1, 0.2))[1] == pytest.approx(model.legs(Pose(0.5, 0.1, 0.2))[1])


@pytest.mark.parametrize("model", [MODEL, AMCL], ids=["physical", "alphas"])
@pytest.mark.parametrize("jitter", [(1e-4, 0), (0, 1e-4), (-1e-4, -1e-4)])
def test_turning_on_the_spot_ignores_the_direction_of_jitter(model, jitter):
    turned = between(HERE, sampled(model, Pose(*jitter, 0.5)))[:, 2]
    clean = between(HERE, sampled(model, Pose(theta=0.5)))[:, 2]
    assert (turned.mean(), turned.std()) == pytest.approx((0.5, clean.std()), rel=0.01)
    assert_near(sampled(model, Pose()), HERE, 0.001, 0.001)


def test_the_map_keeps_samples_and_density_out_of_walls():
    cells = np.full((40, 60), FREE, np.int8)
    cells[:, 41:] = OCCUPIED
    grid, start, step = OccupancyGrid(cells, 0.05), np.tile([1.0, 1.0, 0.0], (4000, 1)), Pose(1)
    plain = MODEL.sample(start, step, np.random.default_rng(0))
    aware = MODEL.sample_on_map(start, step, np.random.default_rng(1), grid)
    free = plain[:, 0] < 2.05
    assert 0.8 < free.mean() < 0.9
    assert np.all(aware[:, 0] < 2.05)
    assert_near(aware.mean(0), plain[free].mean(0), 0.004, 0.004)
    np.testing.assert_array_equal(
        MODEL.density(start, plain, step, grid), MODEL.density(start, plain, step) * free
    )
    through_a_door = MODEL.sample_on_map(start, Pose(1.6), np.random.default_rng(0), grid)
    assert through_a_door[:, 0].mean() == pytest.approx(2.6, abs=0.01)


@pytest.mark.parametrize("step", STEPS)
def test_the_ekf_carries_the_covariance_that_samples_show(step):
    belief, rng = Belief.around(HERE, 0.03, 0.02), np.random.default_rng(0)
    model = OdometryMotion(MotionSettings(**NOISE | {"drift_per_turn": 0.0}))
    cloud = belief.sample(20_000, rng)
    for _ in range(3):
        belief, cloud = belief.moved(model.uncertain(step)), model.sample(cloud, step, rng)
    off = cloud - belief.pose
    off[:, 2] = wrap(off[:, 2])
    assert_covariance(belief.covariance, np.cov(off.T), 0.04)


def test_a_base_that_turns_on_the_spot_may_slide_any_way():
    covariance = MODEL.uncertain(Pose(theta=1)).covariance
    np.testing.assert_allclose(covariance, np.diag([0.02, 0.02, 0.06]) ** 2, atol=1e-7)


@given(poses, poses, seeds)
def test_the_ekf_prediction_matches_numerical_jacobians(pose, step, seed):
    own, added = (root @ root.T for root in np.random.default_rng(seed).normal(0, 0.1, (2, 3, 3)))
    nudges = 1e-6 * np.eye(3)
    by_pose = wrap(compose(pose + nudges, step) - compose(pose - nudges, step)).T / 2e-6
    by_step = wrap(compose(pose, step + nudges) - compose(pose, step - nudges)).T / 2e-6
    moved = Belief(pose, own).moved(Belief(step, added))
    assert_near(moved.pose, compose(pose, step))
    assert_covariance(moved.covariance, by_pose @ own @ by_pose.T + by_step @ added @ by_step.T, 1e-5)
    assert moved.spread**2 == pytest.approx(np.linalg.eigvalsh(moved.covariance[:2, :2])[-1])
