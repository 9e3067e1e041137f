import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.geometry import wrap
from estimator.landmarks.particles import Particles
from estimator.settings import ParticleSettings
from tests.estimator.support import ABSURD_POSES, HERE, assert_near
from tests.maps.oracles import seeds

pytestmark = pytest.mark.kernel


def heaviest(poses, weights):
    cloud = Particles(ParticleSettings(min=1, max=len(poses)), np.random.default_rng(0))
    cloud.reset(poses)
    cloud.weights[:] = weights / weights.sum()
    return cloud.heaviest_cluster()


def members_of_heaviest(poses, weights):
    """Particles are joined if their bins touch and neither bin is light."""
    bins = np.floor(poses / [0.25, 0.25, math.radians(10)])
    gaps = np.abs(bins[:, None] - bins)
    gaps[..., 2] = np.minimum(gaps[..., 2] % 36, -gaps[..., 2] % 36)
    together = (gaps == 0).all(-1)
    heavy = together @ weights >= 0.5 / len(poses)
    joined = together | ((gaps <= 1).all(-1) & heavy & heavy[:, None])
    while not np.array_equal(wider := joined @ joined, joined):
        joined = wider
    return joined[(joined @ weights).argmax()]


@given(seeds, st.sampled_from([1, 2, 25, 51]), st.sampled_from([0.0, 1e5]), st.sampled_from([0.0, math.pi]))
def test_the_heaviest_connected_bins_give_their_weighted_moments(seed, count, far, heading):
    rng = np.random.default_rng(seed)
    poses = rng.normal([far, -far, heading], [0.4, 0.3, 0.2], (count, 3))
    poses[:, 2] = wrap(poses[:, 2])
    weights = rng.dirichlet(np.ones(count))
    belief, share = heaviest(poses, weights)

    members = members_of_heaviest(poses, weights)
    unwrapped = np.column_stack([poses[:, :2], heading + wrap(poses[:, 2] - heading)])[members]
    assert share == pytest.approx(weights[members].sum())
    assert_near(belief.pose, np.average(unwrapped, 0, weights[members]))
    expected = np.cov(unwrapped.T, aweights=weights[members], ddof=0)
    np.testing.assert_allclose(belief.covariance, expected, atol=1e-10)


def test_weight_wins_over_numbers_and_stragglers_bridge_nothing():
    poses = np.zeros((40, 3))
    poses[:, 0] = [*[0.1] * 25, *np.linspace(0.3, 1.9, 10), *[2.1] * 5]
    belief, share = heaviest(poses, np.repeat([1, 1e-9, 15], [25, 10, 5]))
    assert (belief.pose.x, share) == pytest.approx((2.1, 0.75))


def test_absurd_poses_do_not_spoil_the_cluster():
    poses = np.vstack([ABSURD_POSES, np.tile(HERE, (10, 1))])
    assert_near(heaviest(poses, np.ones(len(poses))).belief.pose, HERE)
    assert 0 < heaviest(ABSURD_POSES, np.ones(len(ABSURD_POSES))).share < 1
