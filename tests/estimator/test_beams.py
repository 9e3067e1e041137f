import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.beams import DIRECTIONS, Beams
from estimator.geometry import Pose, compose, wrap
from estimator.models.velocity_motion import advance
from estimator.readings import Scan
from tests.estimator.support import HERE, ROOM, mounts, scan_at
from tests.maps.oracles import ABSURD, seeds

pytestmark = pytest.mark.kernel


@given(seeds, st.sampled_from([0, 1, 40, 720, 1500]), mounts)
def test_each_direction_keeps_its_nearest_valid_reading(seed, count, mount):
    rng = np.random.default_rng(seed)
    angles, ranges = rng.uniform(-7, 7, count), rng.uniform(-1, 10, count)
    ranges[::7], ranges[3::11] = np.nan, np.inf
    beams = Beams(Scan(0.0, angles, ranges, mount=mount), 0.2, 8.0)

    turned = wrap((-angles if mount.upside_down else angles) + mount.yaw)
    position = turned * DIRECTIONS / math.tau
    directions = (np.rint(position) + DIRECTIONS // 2) % DIRECTIONS
    by_merit = np.lexsort((np.abs(position - np.rint(position)), ranges >= 8, directions))
    valid = by_merit[ranges[by_merit] > 0.2]
    kept = valid[np.unique(directions[valid], return_index=True)[1]]
    np.testing.assert_allclose(beams.angles, turned[kept], atol=1e-12)
    np.testing.assert_array_equal(beams.ranges, np.where(ranges[kept] < 8, ranges[kept], np.inf))
    assert (beams.count, beams.returns) == (len(kept), np.sum(ranges[kept] < 8))


@pytest.mark.parametrize(("lidar", "used"), [(4, 4), (20, 8), (0, 8), (-1, 8), (math.nan, 8), (math.inf, 8)])
def test_the_reach_is_the_lesser_of_the_lidars_and_ours(lidar, used):
    assert Beams(replace(scan_at(HERE), max_range=lidar), max_range=8).max_range == used


@given(st.floats(-1, 1), st.floats(-2, 2), mounts)
def test_deskewing_puts_each_return_where_it_really_was(v, omega, mount):
    angles, offsets = np.linspace(0, 5.5, 90), np.linspace(-0.18, 0, 90)

    def path(times):
        return advance(Pose(), v * times, omega * times, 1.0)

    rays = compose(compose(HERE, path(offsets)), mount[:3])
    rays[:, 2] += -angles if mount.upside_down else angles
    ranges = ROOM.cast(*rays.T)
    truth = rays[:, 0] + 1j * rays[:, 1] + ranges * np.exp(1j * rays[:, 2])

    points = Beams(Scan(0.0, angles, ranges, offsets, mount=mount), path=path).points
    found = complex(*HERE[:2]) + points @ [1, 1j] * np.exp(1j * HERE.theta)
    assert len(found) > 85  # two may have come to share a direction
    assert np.abs(found[:, None] - truth).min(1).max() < 1e-3  # An arc is followed by eight chords.


def test_deskewing_turns_empty_beams_and_revives_no_invalid_one():
    scan = Scan(0.0, np.arange(4.0), np.array([np.inf, np.nan, 0.0, 0.05]), np.full(4, -0.1))
    beams = Beams(scan, 0.1, 8.0, lambda times: np.outer(times, [5, 0, 2]))
    assert beams.angles == pytest.approx([-0.2])
    assert beams.ranges.tolist() == [math.inf]


@pytest.mark.parametrize("column", ["angles", "ranges", "offsets"])
@pytest.mark.parametrize("path", [None, lambda times: np.outer(times, [1, 0, 1])], ids=["still", "moving"])
def test_absurd_readings_leave_only_sound_beams(column, path):
    scan = replace(scan_at(HERE), offsets=np.linspace(-0.1, 0, 360))
    getattr(scan, column)[: len(ABSURD)] = ABSURD
    beams = Beams(scan, 0.1, 12.0, path)
    assert beams.returns >= 360 - len(ABSURD) - 12
    assert np.all(np.abs(beams.angles) <= math.pi)
    assert np.all(beams.ranges > 0.1)
    assert np.all(np.abs(beams.points) < 12)


def test_columns_of_different_lengths_never_reach_c():
    with pytest.raises(ValueError, match=r"shape|sequence"):
        Beams(Scan(0.0, np.zeros(3), np.ones(4)))
