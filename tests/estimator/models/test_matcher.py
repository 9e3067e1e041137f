from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.sim import worlds
from estimator.beams import Beams
from estimator.ekf import Belief
from estimator.geometry import Pose, between, compose
from estimator.models.matcher import Matcher
from estimator.settings import MatcherSettings
from maps.field import DistanceField
from tests.estimator import support
from tests.estimator.support import ABSURD_POSES, FIELD, HERE, ROOM, assert_near, beams_at, scan_at

pytestmark = pytest.mark.kernel

errors = st.builds(Pose, st.floats(-0.15, 0.15), st.floats(-0.15, 0.15), st.floats(-0.08, 0.08))


def match(beams, pose, field=FIELD, **options):
    return Matcher(field, MatcherSettings()).match(beams, Belief.around(pose, 0.2, 0.1), 0.3, **options)


@given(support.poses_in_room, errors, support.mounts)
def test_a_known_pose_is_recovered(truth, error, mount):
    found = match(beams_at(truth, mount), truth.compose(error))
    assert_near(found.belief.pose, truth, 0.015, 0.004)
    assert found.misfit < 0.15
    assert found.belief.spread < 0.03
    assert np.linalg.eigvalsh(found.belief.covariance).min() > 0


def test_misfit_and_mahalanobis_are_their_formulas():
    # Every return is too far off to have its say reduced.
    world, middle = worlds.room(12, 10), Pose(6.0, 5.0, 0.4)
    field, beams = DistanceField(world.grid(0.05, yaw=0.5)), beams_at(middle, world=world)
    prior = Belief.around(middle.compose(Pose(0.05, 0.02, 0.01)), 0.01, 0.002)
    found = Matcher(field, MatcherSettings(sigma=0.05, sigma_per_metre=0, worth=20)).match(beams, prior, 0.1)

    def misfit(pose):
        ends = compose(pose, np.pad(beams.points, [(0, 0), (0, 1)]))
        squared = field.distance_at(ends[:, 0], ends[:, 1]) ** 2
        return np.mean(squared / (squared + 4 * 0.05**2))

    def mahalanobis(pose):
        return np.sum(np.subtract(pose, prior.pose) ** 2 / np.diag(prior.covariance))

    def cost(pose):
        return 2 * 20 * misfit(pose) + mahalanobis(pose) / 2

    pose = found.belief.pose
    assert (found.misfit, found.cost) == pytest.approx((misfit(pose), cost(pose)), rel=0.02)
    assert found.mahalanobis == pytest.approx(mahalanobis(pose), rel=0.1)
    nudges = np.vstack([np.eye(3), -np.eye(3)]) * [0.003, 0.003, 0.0006]
    assert cost(pose) < min(map(cost, pose + nudges))


@pytest.mark.parametrize("yaw", [0.0, 0.05, 0.35, 0.785])
def test_a_corridor_keeps_the_prior_along_it_however_it_crosses_the_cells(yaw):
    world, truth = worlds.corridor(20), Pose(10.0, 0.2, 0.3)
    beams = beams_at(truth, world=world, max_range=6.0)
    belief = match(beams, Pose(10.3, 0.1, 0.25), DistanceField(world.grid(0.05, yaw))).belief
    assert_near(belief.pose, truth._replace(x=10.3), 0.03, 0.005)
    assert belief.covariance[0, 0] == pytest.approx(0.2**2, rel=0.15)
    assert belief.covariance[1, 1] < 0.02**2


def test_the_end_of_a_corridor_says_where_along_it():
    world, truth = worlds.corridor(20), Pose(16.0, 0.2, 0.3)
    beams = beams_at(truth, world=world, max_range=6.0)
    belief = match(beams, Pose(16.15, 0.1, 0.25), DistanceField(world.grid(0.05, 0.35))).belief
    assert_near(belief.pose, truth, 0.03, 0.005)
    assert belief.spread < 0.05


def test_things_that_are_not_on_the_map_do_not_pull():
    scan = scan_at(HERE)
    scan.ranges[40:150] -= 0.6
    found = match(Beams(scan), HERE.compose(Pose(0.1, -0.1, 0.05)))
    assert_near(found.belief.pose, HERE, 0.015, 0.004)
    assert found.misfit > 0.2


def test_a_lidar_that_reads_long_is_learnt():
    scan = scan_at(HERE)
    ahead = np.cos(scan.angles) > 0
    beams = Beams(replace(scan, angles=scan.angles[ahead], ranges=scan.ranges[ahead] + 0.04))
    matcher, prior, off = (
        Matcher(DistanceField(ROOM.grid(0.05)), MatcherSettings()),
        Belief.around(HERE, 0.1, 0.1),
        [],
    )
    for _ in range(400):
        found = matcher.match(beams, prior, 0.1)
        matcher.learn_range_offset(found)
        off.append(np.hypot(*between(HERE, found.belief.pose)[:2]))
    assert off[0] > 0.03
    assert off[-1] < off[0] / 2


def test_with_no_returns_the_prior_stands():
    found = match(beams_at(HERE, max_range=0.5), HERE)
    assert_near(found.belief.pose, HERE)
    np.testing.assert_allclose(found.belief.covariance, Belief.around(HERE, 0.2, 0.1).covariance)
    assert found.misfit == 1


def test_absurd_poses_fit_nothing_and_leave_no_trace():
    matcher, beams, sound = Matcher(FIELD, MatcherSettings()), beams_at(HERE), Belief.around(HERE, 0.2, 0.1)
    for pose in ABSURD_POSES[ABSURD_POSES[:, 0] != HERE.x].tolist():
        assert matcher.match(beams, Belief.around(Pose(*pose), 0.2, 0.1), 0.3).misfit > 0.9
    for pose in ABSURD_POSES.tolist():
        matcher.match(beams, Belief(Pose(*pose), np.zeros((3, 3))), pose[2])
    assert matcher.match(beams, sound, 0.3).belief.pose == match(beams, HERE).belief.pose
