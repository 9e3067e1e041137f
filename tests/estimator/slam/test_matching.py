"""Scan points, the local map and the search for a place."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.sim import worlds
from estimator.ekf import Belief
from estimator.frontend.local_map import LocalMap
from estimator.geometry import Pose
from estimator.slam import correlate
from estimator.slam.loops import LoopCloser, Revisit
from tests.estimator.slam.support import points_at
from tests.estimator.support import HERE, ROOM, assert_near, mounts, poses_in_room

pytestmark = pytest.mark.kernel
SURFACES = LocalMap()


@settings(max_examples=20)
@given(poses_in_room, mounts)
def test_scan_points_lie_on_the_walls_and_their_normals_point_into_them(pose, mount):
    seen = points_at(pose, mount=mount)
    points = seen.placed_at(pose)
    assert ROOM.clearance(*points.T).max() < 1e-4
    normals = seen.spots[:, 2:] @ (1, 1j) * np.exp(1j * pose.theta)
    south = (abs(points[:, 1]) < 1e-3) & (abs(points[:, 0] - pose.x) < 1) & (abs(points[:, 0] - 4) < 2.5)
    assert south.sum() > 5
    np.testing.assert_allclose(normals[south], -1j, atol=1e-3)
    assert np.isin(abs(normals).round(4), (0, 1)).all()


@settings(max_examples=20)
@given(poses_in_room, st.tuples(st.floats(-0.1, 0.1), st.floats(-0.1, 0.1), st.floats(-0.04, 0.04)))
def test_surfaces_place_a_scan_to_millimetres(pose, off):
    before = pose.compose(Pose(-0.3, 0.1, 0.2))
    SURFACES.fill([(before, points_at(before))])
    match = SURFACES.match(points_at(pose), Belief.around(pose.compose(Pose(*off)), 0.2, 0.1), 0.2)
    assert_near(match.belief.pose, pose, 0.008, 0.003)


def test_filling_forgets_what_was_there():
    prior = Belief.around(HERE.compose(Pose(0.05, 0, 0)), 0.2, 0.1)
    SURFACES.fill([(HERE, points_at(HERE))])
    SURFACES.fill([])
    assert_near(SURFACES.match(points_at(HERE), prior, 0.2).belief.pose, prior.pose)


@given(st.integers(0, 999), st.integers(1, 19), st.integers(0, 40))
def test_correlation_is_the_sum_of_the_windows_that_fit(seed, side, count):
    rng = np.random.default_rng(seed)
    raster, points = rng.integers(-4, 5, (23, 37), np.int8), rng.integers(-3, 40, (count, 2), np.int32)
    found, expected = np.full((side, side), 99, np.int16), np.zeros((side, side), int)
    correlate._correlate(raster.ctypes.data, 37, 23, points.ctypes.data, count, side, found.ctypes.data)
    for column, row in points:
        if 0 <= column <= 37 - side and 0 <= row <= 23 - side:
            expected += raster[row : row + side, column : column + side]
    np.testing.assert_array_equal(found, expected)


def search(world, path, pose, guess):
    old = correlate.coarse_grid((at, points_at(at, world=world)) for at in path)
    points = correlate.thinned(points_at(pose, world=world).placed_at(Pose()))
    return correlate.best_fit(old, points, guess, 3.0, 0.3)


def test_a_room_is_recognised_from_metres_away():
    peak = search(ROOM, [Pose(x, y, 0) for x, y in ROOM.tour.tolist()], HERE, Pose(5.2, 0.7, 0.9))
    assert peak.convincing
    assert_near(peak.pose, HERE, 0.25, 0.05)


def test_a_bare_corridor_convinces_nobody():
    path = [Pose(x, 0, 0) for x in range(20, 61)]
    assert not search(worlds.corridor(80, 2.1), path, Pose(40, 0, 0), Pose(41, 0, 0)).convincing


@pytest.mark.parametrize(("decisive", "loops"), [((False, False, False), 0), ((False, True), 1)])
def test_revisits_that_could_be_slid_along_a_corridor_do_not_confirm_each_other(decisive, loops):
    step = Belief.around(Pose(0.3, 0, 0), 0.05, 0.01)
    closer = LoopCloser([SimpleNamespace(points=None)] * 60, np.zeros((60, 3)))
    for _ in range(60):
        closer.graph.extend(step)
    for count, clear in enumerate(decisive):
        closer._confirm(Revisit(1 + count, 50 + count, Belief.around(Pose(9, 0, 0), 0.05, 0.01), clear))
    assert closer.loops == loops


def test_a_peak_is_decisive_only_well_ahead_of_the_runner_up_and_its_own_clashes():
    slid, corner = correlate.Peak(HERE, 130, 110, 36, 0, 0), correlate.Peak(HERE, 183, 90, 26, 0, 0)
    assert (slid.convincing, slid.decisive) == (True, False)
    assert (corner.convincing, corner.decisive) == (True, True)


def test_more_clashes_are_allowed_where_the_guess_clashes_far_more():
    assert correlate.Peak(HERE, 126, 68, 51, -131, 166).convincing
    assert not correlate.Peak(HERE, 126, 68, 51, 40, 60).convincing
    assert not correlate.Peak(HERE, 126, 68, 90, -131, 300).convincing
