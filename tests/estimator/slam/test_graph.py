import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from estimator.ekf import Belief
from estimator.geometry import Pose, between, wrap
from estimator.slam.graph import PoseGraph, _linearise
from tests.estimator.support import assert_near, poses

NODES = 60
STEP = Pose(0.5, 0.0, math.tau / NODES)


def ring(bias=0.0):
    graph = PoseGraph(NODES)
    for _ in range(NODES):
        graph.extend(Belief.around(STEP._replace(theta=STEP.theta + bias), 0.01, 0.005))
    return graph


@given(poses, poses, poses)
def test_jacobians_are_the_numerical_ones(first, second, step):
    def errors(both):
        return _linearise(both[:, :3], both[:, 3:], np.tile(step, (len(both), 1)))

    both, nudges = np.array([[*first, *second]]), 1e-6 * np.eye(6)
    numerical = wrap(errors(both + nudges)[0] - errors(both - nudges)[0]).T / 2e-6
    np.testing.assert_allclose(errors(both)[1][0], numerical, atol=1e-5)


def test_a_chain_alone_stays_as_it_is():
    graph = ring(0.01)
    before = graph.poses.copy()
    graph.optimise(5)
    assert_near(graph.poses, before, 1e-6, 1e-6)


def test_a_loop_takes_out_a_bias_and_the_frame_stays():
    graph, truth = ring(0.005), ring().poses
    assert graph.pose(NODES).distance_to(Pose()) > 1
    graph.close_loop([(0, NODES, Belief.around(Pose(), 0.001, 0.0005))])
    graph.optimise(10)
    assert_near(graph.poses, truth, 0.02, 0.005)
    assert graph.pose(0) == Pose()


def test_a_false_edge_is_ignored_only_if_it_is_robust():
    truth, worst = ring().poses, {}
    for robust in (True, False):
        graph = ring()
        graph.join(0, NODES, Belief.around(Pose(), 0.01, 0.005))
        graph.join(10, 40, Belief.around(Pose(), 0.01, 0.005), robust=robust)
        graph.optimise(10)
        worst[robust] = np.hypot(*between(truth, graph.poses)[:, :2].T).max()
    assert worst[True] < 0.02
    assert worst[False] > 1


def test_a_loop_shortens_the_travel_between_its_ends():
    graph = ring()
    assert graph.distances_from(NODES)[1] > 29
    graph.join(1, NODES, Belief.around(STEP.inverse(), 0.01, 0.005))
    assert graph.distances_from(NODES)[1] < 1


@given(st.integers(0, NODES - 1), st.integers(1, NODES))
def test_the_covariance_along_a_chain_is_that_of_dead_reckoning(old, steps):
    graph, new = ring(), min(old + steps, NODES)
    belief = Belief(graph.pose(old), np.zeros((3, 3)))
    for _ in range(new - old):
        belief = belief.moved(Belief.around(STEP, 0.01, 0.005))
    np.testing.assert_allclose(graph.covariance(old, new), belief.covariance, atol=1e-9)
