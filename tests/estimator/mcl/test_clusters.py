import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.ekf import Belief
from estimator.estimate import share_near
from estimator.geometry import Pose, wrap
from estimator.mcl.clusters import Cluster, Particles, _count_bins
from estimator.settings import ParticleSettings
from tests.estimator.support import assert_near, poses

pytestmark = pytest.mark.kernel


def drawn(places, spread=0.1, **settings):
    particles = Particles(ParticleSettings(**settings), np.random.default_rng(0))
    beliefs = [Belief.around(place, spread, 0.05) for place in places[: particles.most_clusters]]
    clusters = [Cluster(belief, belief) for belief in beliefs]
    particles.resample(clusters)
    return particles, clusters


@given(st.lists(poses, min_size=1, max_size=4))
def test_each_cloud_is_the_weighted_mean_and_covariance_of_its_own_particles(places):
    particles, clusters = drawn(places)
    particles.weigh(np.random.default_rng(1).normal(size=len(particles.poses)), 1.0)
    particles.describe(clusters)
    for cluster, place in zip(clusters, places, strict=True):
        offsets, weights = particles.poses[cluster.rows] - place, particles.weights[cluster.rows]
        offsets[:, 2] = wrap(offsets[:, 2])
        assert weights.sum() == pytest.approx(1)
        assert_near(cluster.cloud.pose, place + weights @ offsets)
        expected = np.cov(offsets.T, aweights=weights, bias=True)
        np.testing.assert_allclose(cluster.cloud.covariance, expected, atol=1e-12)


def test_a_cluster_that_fits_far_worse_keeps_its_particles():
    particles, clusters = drawn([Pose(), Pose(9, 0, math.pi)])
    for _ in range(20):
        particles.weigh(np.where(particles.poses[:, 0] > 5, -500.0, 0.0), 3.0)
        particles.resample(clusters)
    particles.describe(clusters)
    assert_near(clusters[1].cloud.pose, Pose(9, 0, math.pi), 0.1, 0.05)


@pytest.mark.parametrize("most", [10, 100, 150, 2000])
def test_the_particles_never_outgrow_their_memory(most):
    particles, clusters = drawn([Pose(x) for x in range(40)], spread=3.0, min=10, max=most)
    assert len(particles.poses) == most
    assert min(cluster.rows.stop - cluster.rows.start for cluster in clusters) >= min(most, 50)


def test_a_wider_cloud_gets_more_particles():
    assert len(drawn([Pose()], 0.02)[0].poses) < 300 < 1000 < len(drawn([Pose()], 0.5)[0].poses)


@pytest.mark.parametrize("sigmas", [(0.02, 0.02, 0.01), (0.5, 0.03, 0.02), (0.03, 0.03, 0.3), (2, 0.1, 0.1)])
@pytest.mark.parametrize("off", [0.0, 0.3])
def test_share_near_is_the_share_of_samples_within_half_a_metre_and_20_degrees(sigmas, off):
    cloud = Belief(Pose(off), np.diag(np.square(sigmas)))
    x, y, theta = cloud.sample(20_000, np.random.default_rng(0)).T
    near = (np.hypot(x, y) < 0.5) & (abs(theta) < math.radians(20))
    assert share_near(cloud, Pose()) == pytest.approx(near.mean(), abs=0.02)


@pytest.mark.parametrize("spread", [0.01, 0.3, 1.0])
def test_bins_are_counted_as_a_set_would(spread):
    cloud = np.random.default_rng(0).normal([-3, 40, 0], [spread, spread, 0.3], (1500, 3))
    bins = {tuple(row) for row in np.floor(cloud / [0.25, 0.25, 0.17])}
    assert _count_bins(cloud.ctypes.data, len(cloud), 0.25, 0.17) == len(bins)


def test_resampling_leaves_the_mean_where_it_was():
    particles, clusters = drawn([Pose(1, 2, 3.1)], spread=0.5)
    particles.weigh(np.random.default_rng(1).normal(size=len(particles.poses)), 2.0)
    particles.describe(clusters)
    before = clusters[0].cloud.pose
    particles.resample(clusters)
    assert np.ptp(particles.weights) == 0
    particles.describe(clusters)
    assert_near(clusters[0].cloud.pose, before)
