import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.ekf import Belief
from estimator.landmarks.particles import Particles
from estimator.mcl.resampling import effective_size, kld_size, low_variance
from estimator.settings import ParticleSettings
from tests.estimator.support import HERE
from tests.maps.oracles import seeds

pytestmark = pytest.mark.kernel


def cloud_round(metres, **settings):
    rng = np.random.default_rng(0)
    cloud = Particles(ParticleSettings(**{"min": 100, "max": 1000} | settings), rng)
    cloud.reset(Belief.around(HERE, metres, metres).sample(1000, rng))
    return cloud


@given(st.lists(st.just(0.0) | st.floats(1e-6, 1), min_size=1).filter(any), st.integers(1, 300), seeds)
def test_each_particle_is_drawn_within_one_of_its_share(weights, count, seed):
    weights = np.array(weights)
    copies = np.bincount(low_variance(weights, count, np.random.default_rng(seed)), minlength=len(weights))
    assert copies.sum() == count
    assert np.all(np.abs(copies - count * weights / weights.sum()) < 1)


def test_the_low_variance_sampler_is_unbiased():
    weights, rng = np.array([0.05, 0.6, 0.25, 0.1]), np.random.default_rng(0)
    drawn = np.concatenate([low_variance(weights, 3, rng) for _ in range(2000)])
    assert np.bincount(drawn) / len(drawn) == pytest.approx(weights, abs=0.012)


def test_effective_size():
    assert effective_size(np.full(8, 1 / 8)) == 8
    assert effective_size(np.array([0.5, 0, 0.5])) == 2


@pytest.mark.parametrize(("bins", "chi_squared_99"), [(2, 6.635), (11, 23.209), (101, 135.807)])
def test_kld_size_is_the_chi_squared_quantile(bins, chi_squared_99):
    assert kld_size(bins, 0.01) == pytest.approx(chi_squared_99 / 0.02, rel=0.01)


def test_kld_size_keeps_its_promise():
    count = kld_size(30, 0.05)
    shares = np.random.default_rng(0).multinomial(count, np.full(30, 1 / 30), 4000) / count
    divergence = np.sum(shares * np.log(np.maximum(30 * shares, 1e-9)), 1)
    assert 0.98 < np.mean(divergence < 0.05) < 0.998


def test_weighing_is_bayes_rule_tempered_and_cannot_underflow():
    cloud, per_beam = cloud_round(0.1), np.linspace(-3, -2, 1000)
    likelihood = np.exp(12 * per_beam)
    assert cloud.weigh(per_beam, 12) == pytest.approx(likelihood.mean() ** (1 / 12))
    np.testing.assert_allclose(cloud.weights, likelihood / likelihood.sum())
    for sign in (1, -1, 1):
        assert math.isfinite(cloud.weigh(sign * 30 * (per_beam + 2.5) - 50, 720))
        assert cloud.weights.sum() == pytest.approx(1)


def test_resampling_waits_for_a_low_effective_sample_size():
    cloud = cloud_round(0.1, resample_below=0.5)
    before = cloud.poses.copy()
    cloud.weigh(np.where(np.arange(1000) < 510, 0, -50.0), 1)
    cloud.resample()
    np.testing.assert_array_equal(cloud.poses, before)
    cloud.weigh(np.where(np.arange(1000) < 490, 0, -50.0), 1)
    cloud.resample()
    assert np.all(cloud.weights == 1 / len(cloud.poses))


@pytest.mark.parametrize(
    ("metres", "fewest", "most"), [(0.005, 100, 100), (0.12, 200, 900), (3.0, 1000, 1000)]
)
def test_the_count_follows_the_spread_inside_one_block_of_memory(metres, fewest, most):
    cloud = cloud_round(metres, resample_below=1.0, kld_error=0.05)
    memory = cloud.poses
    cloud.weigh(np.linspace(0, 0.1, 1000), 1)
    cloud.heaviest_cluster()
    cloud.resample()
    assert fewest <= len(cloud.poses) <= most
    assert np.shares_memory(cloud.poses, memory)


@pytest.mark.parametrize("count", [1, 950, 5000])
def test_injected_particles_fit_the_capacity_and_start_light(count):
    cloud = cloud_round(0.1)
    cloud.resample(np.full((count, 3), 100.0))
    new = cloud.poses[:, 0] == 100
    assert min(count, 900) <= new.sum() < len(cloud.poses) <= 1000
    assert cloud.weights.sum() == pytest.approx(1)
    assert cloud.weights[new].sum() < 0.1


def test_too_many_injected_particles_are_thinned_evenly():
    cloud = cloud_round(0.1, min=1000)
    cloud.resample(np.linspace([100, 0, 0], [100, 10, 0], 1000))  # in order, as UniformPoses gives them
    assert cloud.poses[cloud.poses[:, 0] == 100, 1].mean() == pytest.approx(5, abs=0.4)
