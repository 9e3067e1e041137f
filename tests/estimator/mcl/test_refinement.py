"""The particles are the belief, and scan matching only polishes it."""

import numpy as np
import pytest

from drivers.sim import worlds
from estimator.ekf import Belief
from estimator.geometry import Pose
from estimator.mcl.clusters import Cluster
from estimator.mcl.refinement import Refiner
from estimator.settings import MatcherSettings
from maps.field import DistanceField
from maps.grid import UNKNOWN
from tests.estimator.support import FIELD, HERE, assert_near, beams_at

pytestmark = pytest.mark.kernel


def polished(cloud_mean):
    cluster = Cluster(Belief.around(cloud_mean, 0.05, 0.02), Belief.around(HERE, 0.01, 0.005))
    Refiner(FIELD, MatcherSettings()).refine(cluster, beams_at(HERE), Pose())
    assert cluster.cloud.pose == cloud_mean
    return cluster.refined.pose


def test_within_the_cloud_the_pose_is_the_match():
    assert_near(polished(HERE.compose(Pose(0.08, -0.05, 0.02))), HERE, 0.01, 0.004)


def test_a_perfect_match_outside_the_cloud_is_given_up():
    elsewhere = HERE.compose(Pose(1.0, 0.8, 0.5))
    assert_near(polished(elsewhere), elsewhere, 0.3, 0.15)


def test_the_pose_follows_the_cloud_only_where_matching_leaves_it_free():
    cluster = Cluster(
        Belief.around(Pose(0.2, 0.2), 0.1, 0.02), Belief(Pose(), np.diag([0.5, 0.005, 0.002]) ** 2)
    )
    Refiner.follow_cloud(cluster)
    # Of the 0.2 m, a part may be the cloud's own sampling noise.
    assert cluster.refined.pose == pytest.approx((0.14, 0, 0), abs=0.02)


def test_beams_near_the_edge_of_the_map_are_left_out_by_the_clouds_spread():
    world, here = worlds.corridor(20), Pose(10, 0, 0)
    grid = world.grid(0.05)
    grid.cells[:, int(grid.to_grid(11, 0)[0]) :] = UNKNOWN
    beams = beams_at(here, world=world, max_range=4.0)
    cloud = Belief(here, np.diag([0.3, 0.02, 0.01]) ** 2)
    mapped = Refiner(DistanceField(grid), MatcherSettings()).mapped_beams(Cluster(cloud, cloud), beams)
    ahead = beams.points[mapped[np.isfinite(beams.ranges)], 0]
    assert 0.4 < ahead.max() < 0.6
