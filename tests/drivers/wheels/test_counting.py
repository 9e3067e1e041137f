import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.wheels.counts import CountFollower, Sample, signed32
from drivers.wheels.edges import EdgeCounter
from drivers.wheels.kinematics import Wheels, roll
from estimator.geometry import Pose
from tests.drivers.wheels.support import WHEELS

CYCLE = [(1, 1), (0, 1), (0, 0), (1, 0)]


def edges(steps):
    count = 0
    for step in steps:
        before, after = CYCLE[count % 4], CYCLE[(count + step) % 4]
        count += step
        channel = int(before[0] == after[0])
        yield channel, after[channel]


def test_a_turn_of_one_wheel_pivots_about_the_other():
    assert WHEELS.travel(1000, -500) == pytest.approx((math.tau * 0.033, -math.pi * 0.034))
    assert roll(Pose(), 0, 0.24 * math.pi / 2, 0.24) == pytest.approx((0.12, 0.12, math.pi / 2))


def test_reversal_names_the_true_wheel_even_when_swapped():
    wheels = Wheels(1, 2, 1, math.tau, swap=True, reverse_left=True)
    assert wheels.travel(3, 5) == (-5, 6)
    assert wheels.ticks(-5, 6) == (3, 5)


@given(st.lists(st.sampled_from([-1, 1]), max_size=200))
def test_every_edge_counts(steps):
    counter = EdgeCounter(CYCLE[0])
    for edge in edges(steps):
        counter.edge(*edge)
    assert (counter.ticks, counter.lost) == (sum(steps), 0)


@given(st.sampled_from([-1, 1]), st.integers(1, 20), st.integers(1, 50))
def test_a_gap_is_noticed_unless_it_is_whole_cycles_and_corrected_if_its_size_is_known(way, start, gap):
    blind, told = EdgeCounter(CYCLE[0]), EdgeCounter(CYCLE[0])
    for index, edge in enumerate(edges([way] * 100)):
        if index == start:
            told.skip(gap)
        if not start <= index < start + gap:
            blind.edge(*edge)
            told.edge(*edge)
    assert bool(blind.lost) == bool(gap % 4)
    assert (told.ticks, told.lost) == (100 * way, gap)


def follow(counts, gaps=None):
    t, total = 0.0, 0.0
    follower = CountFollower(WHEELS, Sample((counts[0],) * 2, t, t))
    for index, count in enumerate(counts[1:], 1):
        t += (gaps or {}).get(index, 0.033)
        travel = follower.follow(Sample((count, count), t, t + 0.003))
        total += WHEELS.ticks(*travel)[0] if travel else 0
    return round(total), follower.restarts, follower.garbled


@given(st.integers(-400, 400), st.sampled_from([-60, 60]))
def test_counts_wrap(offset, step):
    assert follow([signed32(2**31 + offset + step * i) for i in range(11)]) == (10 * step, 0, 0)


@given(st.integers(-20, 20), st.integers(-100, 100))
def test_driving_through_zero_is_no_restart(offset, step):
    assert follow([offset + step * i for i in range(-5, 6)]) == (10 * step, 0, 0)


@pytest.mark.parametrize("start", [700, 50_000])
@pytest.mark.parametrize("silence", [0.033, 0.9])
def test_a_restart_is_no_journey(start, silence):
    assert follow([start, start + 60, 0, 20, 60], {2: silence}) == (120, 1, 0)


@pytest.mark.parametrize("wrong", [5120, 0, -50120])
def test_a_garbled_count_costs_nothing(wrong):
    assert follow([50000, 50060, wrong, 50180]) == (180, 0, 1)
