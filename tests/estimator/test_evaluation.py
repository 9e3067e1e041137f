import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator import evaluation
from estimator.evaluation import Relations, Trajectory
from estimator.geometry import Pose, between

frames = st.builds(Pose, st.floats(-99, 99), st.floats(-99, 99), st.floats(-3.1, 3.1))


def circle(times):
    times = np.asarray(times, float)
    heading = (times + math.pi / 2 + math.pi) % math.tau - math.pi
    return Trajectory(np.column_stack([np.cos(times), np.sin(times), heading]), times)


@given(frames, st.sampled_from([[0, 1, 2, 3], [1, 1, 1]]))
def test_alignment_recovers_the_frame_even_when_parked(frame, times):
    path = circle(times)
    assert evaluation.alignment(path.poses, path.moved(frame).poses) == pytest.approx(frame, abs=1e-6)


@given(frames)
def test_relations_do_not_depend_on_the_frame_or_on_file_order(frame):
    path = circle([2, 0, 1, 3])
    path.poses[3] = np.nan
    times = np.array([[0, 1.01], [2, 1], [1, 3], [1, 7]])
    steps = between(circle([0, 2, 1, 1]).poses, circle([1, 1, 3, 7]).poses)
    steps[0, 0] += 0.25
    distances, angles = evaluation.relation_errors(path.moved(frame), Relations(times, steps))
    assert [*distances, *angles] == pytest.approx([0.25, 0, 0, 0], abs=1e-9)


@pytest.mark.parametrize("swap", [1, -1])
def test_the_denser_path_is_interpolated_and_never_extrapolated(swap):
    paths = circle(np.arange(0.013, 9, 0.2)), circle(np.arange(0, 4, 0.04)[::-1])
    ours, theirs = evaluation.pair_by_time(*paths[::swap])
    distances, angles = evaluation.pose_errors(ours.poses, theirs.poses)
    assert len(ours) == 20
    assert max(*distances, *angles) < 3e-4


def test_long_gaps_are_not_bridged():
    ours, _ = evaluation.pair_by_time(circle([0.05, 1.0, 2.01]), circle([0, 0.1, 0.2, 2]))
    assert ours.times.tolist() == [0.05, 2.01]


def test_errors_wrap_and_a_missing_pose_is_not_right():
    poses, truth = np.array([[0.3, 0, 3.1], [3, 4, -3.1], [np.nan] * 3]), np.array([[0, 0, -3.1]] * 3)
    distances, angles = evaluation.pose_errors(poses[:2], truth[:2])
    assert [*distances, *angles] == pytest.approx([0.3, 5, math.tau - 6.2, 0])
    assert evaluation.is_right(poses, truth).tolist() == [True, False, False]


def test_summary():
    expected = {"median": 1, "mean": 2, "rmse": math.sqrt(26 / 3), "p95": 4.6, "max": 5}
    assert evaluation.summary(np.array([0.0, 1, 5])) == pytest.approx(expected)
