import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.ekf import STILL, Belief
from estimator.geometry import between
from tests.estimator.support import assert_near, poses
from tests.maps.oracles import seeds

pytestmark = pytest.mark.kernel


def belief_about(pose, seed):
    root = np.random.default_rng(seed).normal(0, 0.1, (3, 3))
    return Belief(pose, root @ root.T)


def turn(theta):
    c, s = math.cos(theta), math.sin(theta)
    return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])


beliefs = st.builds(belief_about, poses, seeds)


@given(beliefs, beliefs)
def test_moving_is_the_textbook_prediction(belief, step):
    moved, end = belief.moved(step), belief.pose.compose(step.pose)
    lever, ahead = (
        np.array([[1, 0, belief.y - end.y], [0, 1, end.x - belief.x], [0, 0, 1]]),
        turn(belief.theta),
    )
    assert_near(moved.pose, end)
    expected = lever @ belief.covariance @ lever.T + ahead @ step.covariance @ ahead.T
    np.testing.assert_allclose(moved.covariance, expected, atol=1e-9)


@given(beliefs, poses)
def test_a_belief_seen_from_a_pose_is_the_step_back_to_it(belief, pose):
    again = STILL.at(pose).moved(belief.seen_from(pose))
    assert_near(again.pose, belief.pose)
    np.testing.assert_allclose(again.covariance, belief.covariance, atol=1e-9)


@given(beliefs, beliefs, st.floats(0, 3))
def test_covering_adds_the_second_moment_about_the_mean(belief, cloud, share):
    offset = cloud.offset_from(belief.pose)
    added = belief.covering(cloud, share).covariance - belief.covariance
    np.testing.assert_allclose(
        abs(added), abs(share * (cloud.covariance + np.outer(offset, offset))), atol=1e-7
    )


@given(beliefs)
def test_the_spread_is_the_longest_axis_and_a_belief_outlives_its_process(belief):
    assert belief.spread**2 == pytest.approx(np.linalg.eigvalsh(belief.covariance[:2, :2])[1])
    assert bytes(pickle.loads(pickle.dumps(belief))) == bytes(belief)


def test_scattered_poses_have_the_steps_mean_and_covariance():
    step, start = belief_about((0.5, -0.2, 0.3), 1), np.array([3.0, 4.0, 2.0])
    step.scatter(cloud := np.tile(start, (40_000, 1)), np.random.default_rng(0))
    steps = between(start, cloud)
    np.testing.assert_allclose(steps.mean(0), step.pose, atol=0.003)
    np.testing.assert_allclose(np.cov(steps.T), step.covariance, atol=0.0005)


def test_changing_a_covariance_that_was_handed_out_changes_no_belief():
    STILL.covariance[:] = 1
    assert not STILL.covariance.any()


def test_poses_that_are_a_column_of_a_table_are_scattered_too():
    table = np.zeros((4, 5))
    Belief.around((1, 2, 0.5), 0, 0).scatter(table[:, :3], np.random.default_rng(0))
    np.testing.assert_allclose(table, [[1, 2, 0.5, 0, 0]] * 4, atol=1e-4)
