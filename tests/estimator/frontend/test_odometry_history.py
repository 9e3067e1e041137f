import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.frontend.odometry_history import OdometryHistory
from estimator.geometry import Pose
from estimator.models.velocity_motion import advance
from tests.estimator.support import HERE, assert_near, poses
from tests.maps.oracles import ABSURD

pytestmark = pytest.mark.kernel
speeds, turns = st.floats(-1, 1), st.floats(-2, 2)


def arc(v, omega, t, start=(0, 0, 0)):
    return Pose(*advance(start, v, omega, t).tolist())


def driven(v, omega, start=HERE, seconds=1):
    history = OdometryHistory()
    for k in range(50 * seconds + 1):
        assert history.add(k / 50, arc(v, omega, k / 50, start))
    return history


@given(speeds, turns, poses, st.floats(0, 1.2))
def test_any_moment_lies_on_the_arc_even_past_the_newest_reading(v, omega, start, t):
    assert_near(driven(v, omega, start).at(t), arc(v, omega, t), metres=0.002 if t > 1 else 0.0002)


def test_a_sweep_is_seen_from_its_end_across_the_half_turn():
    offsets = np.linspace(-0.2, 0, 30)
    moves = driven(0.5, 2.0, seconds=2).sweep(1.65, offsets)
    assert_near(moves, [arc(0.5, 2.0, offset) for offset in offsets], metres=0.0005)


def test_guessing_stops_and_memory_is_bounded():
    history = driven(1.0, 0.0, seconds=30)
    assert 30 < history.at(1000).x < 30.5
    assert history.covers(25)
    assert not history.covers(1)
    assert history.at(1) == history.at(2)


@pytest.mark.parametrize("absurd", ABSURD)
def test_absurd_readings_are_refused(absurd):
    history = driven(1.0, 0.0)
    for pose in (Pose(absurd), Pose(y=absurd), Pose(theta=absurd)):
        assert not history.add(1.02, pose)
    assert not history.add(math.nan, HERE)
    assert (history.newest_time, *history.newest) == pytest.approx((1, 1, 0, 0))


def test_a_counter_that_wraps_is_bridged():
    history = driven(1.0, 0.0, Pose())
    assert not history.add(1.02, Pose(-60))
    assert history.add(1.04, Pose(-59.98))
    assert_near(history.newest, Pose(1.04))


def test_a_stamp_that_steps_back_loses_no_motion():
    history = driven(1.0, 0.0, Pose())
    assert history.add(0.9, Pose(1.02))
    assert (history.newest_time, history.newest.x) == pytest.approx((0.9, 1.02))


def test_motion_known_by_other_means_is_not_counted_twice():
    history = driven(1.0, 0.0, Pose())
    history.add_step(2.0, Pose(1.0))
    history.add(2.02, Pose(2.02))
    assert_near(history.newest, Pose(2.02))


@pytest.mark.parametrize("silence", [0.02, 0.25])
def test_a_restart_from_zero_is_no_step(silence):
    history = driven(0.8, 0.3, start=Pose())
    assert not history.add(1 + silence, Pose())
    assert history.add(1.1 + silence, arc(0.8, 0.3, 0.1))
    assert_near(history.newest, arc(0.8, 0.3, 1.1 + silence), metres=0.005)


def test_driving_through_zero_is_no_restart():
    history = OdometryHistory()
    assert all(history.add(k / 2, Pose(0.5 * k - 2)) for k in range(8))
