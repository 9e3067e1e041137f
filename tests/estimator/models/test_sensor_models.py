import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator.beams import DIRECTIONS, Beams
from estimator.geometry import compose
from estimator.models.beam_model import BeamModel, pitch_for, range_probabilities
from estimator.models.likelihood_field import LikelihoodField
from estimator.readings import Scan
from estimator.settings import SensorSettings
from tests.estimator.support import ABSURD_POSES, FIELD, HERE, MOUNTS, beams_at
from tests.maps.oracles import stepped_rays

pytestmark = pytest.mark.kernel

TERMS = {"z_hit": 0.6, "z_short": 0.2, "z_max": 0.05, "z_rand": 0.15}
SENSOR = SensorSettings(beams=45, sigma_hit=0.15, lambda_short=0.4, max_range=6.0, **TERMS)
PITCH = pitch_for(SENSOR)
both_models = pytest.mark.parametrize("model", [BeamModel, LikelihoodField])


def cloud(count, metres, radians, seed=0):
    return HERE + np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * [metres, metres, radians]


def test_the_table_is_the_textbook_mixture():
    size, expected = 0.01, 3.005
    z = (np.arange(600) + 0.5) * size
    hit = np.exp(-0.5 * ((z - expected) / 0.15) ** 2) / (0.15 * math.sqrt(math.tau))
    short = (z < expected + size / 2) * 0.4 * np.exp(-0.4 * z) / (1 - math.exp(-0.4 * expected))
    textbook = [*(0.6 * hit + 0.2 * short + 0.15 / 6) * size, 0.05]
    np.testing.assert_allclose(range_probabilities(SENSOR, 6.0, 600)[:, 300], textbook, rtol=2e-3)


@given(st.sampled_from(list(TERMS)), st.floats(0.001, 10), st.floats(0.001, 100), st.integers(2, 60))
def test_each_term_sums_to_one_whatever_is_expected(term, sigma, rate, bins):
    alone = dict.fromkeys(TERMS, 0.0) | {term: 0.5}
    table = range_probabilities(SensorSettings(sigma_hit=sigma, lambda_short=rate, **alone), 8.0, bins)
    assert np.all(table >= 0)
    np.testing.assert_allclose(table.sum(0), 1)


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("max_range", [4.0, 12.0])
def test_the_beam_model_looks_up_rays_stepped_from_the_nearest_spot(mount, max_range):
    beams, poses = beams_at(HERE, mount, count=45, max_range=max_range), cloud(12, 3.0, 7.0)
    grid, bins = FIELD.grid, round(max_range / 0.05)
    table, turn = np.log(range_probabilities(SENSOR, max_range, bins)), math.tau / DIRECTIONS

    corner = np.multiply(FIELD.corner, grid.resolution)

    def bin_of(ranges):
        return np.minimum(ranges * bins / max_range, bins).astype(int)

    def textbook(x, y, theta):
        spot = (
            np.floor((np.multiply(grid.to_grid(x, y), grid.resolution) - corner) / PITCH) + 0.5
        ) * PITCH + corner
        angles = (np.rint((theta - grid.origin[2]) / turn) + np.rint(beams.angles / turn)) * turn
        expected = stepped_rays(grid, *grid.to_map(*spot / grid.resolution), angles + grid.origin[2])
        return table[bin_of(beams.ranges), bin_of(expected + grid.resolution / 2 + 1e-8)].mean()

    expected = [textbook(*lidar) for lidar in compose(poses, (mount.x, mount.y, 0))]
    np.testing.assert_allclose(BeamModel(FIELD, SENSOR).weigh(poses, beams), expected, rtol=1e-5)


def test_a_tracking_cloud_soon_casts_nothing():
    model, poses, beams = BeamModel(FIELD, SENSOR), cloud(300, 0.1, 0.01), beams_at(HERE)
    first, cast = model.weigh(poses, beams), model.rays_cast
    assert 0 < cast < 300 * SENSOR.beams / 2
    np.testing.assert_array_equal(model.weigh(poses, beams), first)
    assert model.rays_cast == cast


def test_scattered_particles_cast_only_their_own_rays():
    model = BeamModel(FIELD, SENSOR)
    model.weigh(cloud(200, 2.0, math.pi), beams_at(HERE))
    assert 190 * SENSOR.beams < model.rays_cast <= 200 * SENSOR.beams


def test_rows_are_evicted_without_changing_an_answer_or_the_size():
    model, poses, beams = BeamModel(FIELD, SENSOR), cloud(100, 0.2, 0.1), beams_at(HERE)
    first, size, once = model.weigh(poses, beams), model.cache_bytes, model.rays_cast
    model.weigh(cloud(8000, 3.0, math.pi, seed=1), beams)
    before = model.rays_cast
    np.testing.assert_array_equal(model.weigh(poses, beams), first)
    assert model.rays_cast - before > once / 2
    assert model.cache_bytes == size < 4e6


@settings(max_examples=10)
@given(st.lists(st.tuples(st.sampled_from([0.1, 2.5]), st.sampled_from([3.0, 6.0])), min_size=2, max_size=4))
def test_a_used_cache_answers_as_a_fresh_one_does(history):
    used = BeamModel(FIELD, SENSOR)
    for seed, (metres, max_range) in enumerate(history):
        poses, beams = cloud(300, metres, metres, seed), beams_at(HERE, count=50 + seed, max_range=max_range)
        np.testing.assert_array_equal(used.weigh(poses, beams), BeamModel(FIELD, SENSOR).weigh(poses, beams))


@pytest.mark.parametrize("mount", MOUNTS)
def test_the_likelihood_field_is_the_textbook_formula(mount):
    beams, poses = beams_at(HERE, mount, count=45, max_range=4.5), cloud(40, 0.5, 0.3)
    ends = compose(poses[:, None], np.pad(beams.points, [(0, 0), (0, 1)]))
    distance = FIELD.distance_at(ends[..., 0], ends[..., 1])
    hit = np.exp(-0.5 * (distance / 0.15) ** 2) / (0.15 * math.sqrt(math.tau))
    expected = np.log((0.6 * hit + 0.35 / 6) / 0.95).mean(1)
    assert beams.returns < beams.count
    np.testing.assert_allclose(LikelihoodField(FIELD, SENSOR).weigh(poses, beams), expected, atol=0.005)


@both_models
@pytest.mark.parametrize("mount", MOUNTS)
def test_the_true_pose_weighs_most(model, mount):
    poses = HERE + np.vstack([np.zeros(3), 0.15 * np.eye(3), -0.15 * np.eye(3)])
    assert model(FIELD, SENSOR).weigh(poses, beams_at(HERE, mount, count=1000)).argmax() == 0


@both_models
@pytest.mark.parametrize("mount", MOUNTS[:2])
def test_absurd_poses_get_a_finite_and_poor_weight(model, mount):
    found = model(FIELD, SENSOR).weigh(np.vstack([ABSURD_POSES, HERE]), beams_at(HERE, mount))
    assert np.isfinite(found).all()
    assert found.argmax() == len(ABSURD_POSES)


@both_models
def test_no_beams_say_nothing_and_no_poses_get_nothing(model):
    blind = Beams(Scan(0.0, np.zeros(0), np.zeros(0)), max_range=6.0)
    assert model(FIELD, SENSOR).weigh(cloud(3, 1, 1), blind).tolist() == [0, 0, 0]
    assert model(FIELD, SENSOR).weigh(np.empty((0, 3)), beams_at(HERE)).size == 0
