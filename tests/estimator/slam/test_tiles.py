import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator.ekf import Belief
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Pose
from estimator.models.gauss_newton import Job
from estimator.slam.tiles import TILE, TileGrids
from maps.grid import FREE, OCCUPIED, UNKNOWN
from piloc.errors import InputError
from tests.estimator.slam.support import points_at, points_of
from tests.estimator.support import ABSURD_POSES, HERE, ROOM, assert_near, mounts, poses, poses_in_room

pytestmark = pytest.mark.kernel
SEEN = points_at(HERE)
TILE_BYTES = 2 * TILE * TILE


def drawn(count=1, max_bytes=2e6):
    """Grids that share one scan."""
    grids = TileGrids(count, 0.05, max_bytes)
    grids.add(SEEN, HERE)
    grids.keep(np.zeros(count, np.intp))
    return grids


def draw(grids, grid, pose):
    grids.cover(np.array(pose[:2]) - SEEN.reach, np.array(pose[:2]) + SEEN.reach)
    grids.claim(grid, SEEN, pose)
    grids.draw(grid, SEEN, pose)


def assert_same(one, other):
    np.testing.assert_allclose(one.origin, other.origin)
    np.testing.assert_array_equal(one.cells, other.cells)


@settings(max_examples=15)
@given(poses_in_room, mounts, poses)
def test_a_scan_marks_its_ends_and_clears_only_the_way_to_them(seen_at, mount, pose):
    points, grids = points_at(seen_at, mount=mount, count=90), TileGrids(1, 0.05, 2e6)
    grids.add(points, pose)
    grid, ends = grids.render(0), points.placed_at(pose) @ (1, 1j)
    lidar = complex(*pose.compose(Pose(*points.origin))[:2])
    apart = abs((points_of(grid, OCCUPIED) @ (1, 1j))[:, None] - ends)
    assert max(apart.min(0).max(), apart.min(1).max()) < 0.0354  # half a cell's diagonal
    rays, free = ends - lidar, points_of(grid, FREE) @ (1, 1j) - lidar
    shares = (free[::5, None] / rays).real.clip(0, 1)
    assert abs(free[::5, None] - shares * rays).min(1).max() < 0.0364
    assert abs(free[:, None] - rays / 2).min(0).max() < 0.075


def test_a_copy_costs_no_tile_and_a_write_costs_only_the_writer():
    grids = drawn(3)
    before, spare = grids.render(0), grids.spare
    assert spare == drawn(1).spare
    draw(grids, 1, Pose(3.6, 2.3, 0.9))
    assert grids.spare < spare
    assert_same(grids.render(0), before)
    assert_same(grids.render(2), before)
    grids.keep(np.array([0, 0, 2]))
    assert grids.spare == spare


_draws = st.tuples(st.integers(0, 2), st.builds(Pose, *[st.floats(-9, 9)] * 3))


@settings(max_examples=15)
@given(st.lists(_draws | st.lists(st.integers(0, 2), min_size=3, max_size=3), max_size=10))
def test_shared_grids_are_what_separate_ones_would_be(actions):
    grids, histories = drawn(3, 4e6), [[], [], []]
    for action in actions:
        if isinstance(action, list):
            grids.keep(np.array(action))
            histories = [list(histories[parent]) for parent in action]
        else:
            # Round numbers put ends on cells' edges, where the last digit would decide.
            pose = Pose(*(part + 0.01237 for part in action[1]))
            draw(grids, action[0], pose)
            histories[action[0]].append(pose)
    for number, history in enumerate(histories):
        alone = drawn(1, 4e6)
        for pose in history:
            alone.add(SEEN, pose)
        shared, own = grids.render(number), alone.render(0)
        assert shared.cells.shape == own.cells.shape
        assert (shared.cells != own.cells).sum() <= 4


@pytest.mark.parametrize("bearing", np.arange(8) * math.tau / 8)
def test_growth_in_any_direction_leaves_the_old_cells_in_place(bearing):
    grids, far = drawn(), Pose(60 * math.cos(bearing), 60 * math.sin(bearing), 1.0)
    before = grids.render(0)
    grids.add(SEEN, far)
    after = grids.render(0)
    for state in (FREE, OCCUPIED):
        assert (after.at(*points_of(before, state).T) == state).all()
    assert np.mean(after.at(*SEEN.placed_at(far).T) == OCCUPIED) > 0.98
    assert not grids.full


def test_at_the_cap_it_says_so_and_keeps_what_it_has():
    grids = drawn(max_bytes=60 * TILE_BYTES)
    before = grids.render(0)
    assert not grids.full
    for x in range(20, 100, 20):
        grids.add(SEEN, Pose(x, 0, 0))
    after = grids.render(0)
    assert grids.full
    assert len(grids.versions(0)) < 60
    assert (after.at(*points_of(before, OCCUPIED).T) == OCCUPIED).all()
    assert after.at(12, 0) == UNKNOWN  # the blank tile was not written to


def test_a_map_too_wide_to_save_is_not_grown():
    grids = drawn()
    grids.add(SEEN, Pose(1e4, 1e4, 0))
    assert grids.full
    assert_same(grids.render(0), drawn().render(0))


def test_a_loaded_map_comes_back_the_same_or_is_refused():
    cells = np.random.default_rng(0).choice(np.array([FREE, OCCUPIED, UNKNOWN], np.int8), (70, 45))
    grids = TileGrids(2, 0.05, 1e6)
    grids.load(cells)
    np.testing.assert_array_equal(grids.render(1).cropped().cells, cells)
    with pytest.raises(InputError, match="max_memory"):
        TileGrids(1, 0.05, 4 * TILE_BYTES).load(cells)


@settings(max_examples=15)
@given(poses_in_room, st.tuples(st.floats(-0.06, 0.06), st.floats(-0.06, 0.06), st.floats(-0.02, 0.02)))
def test_matching_finds_the_pose_to_a_fraction_of_a_cell(pose, off):
    grids, job = TileGrids(1, 0.05, 2e6), Job(0.035, 0.002, 90)
    for x, y in ROOM.tour.tolist():
        grids.add(points_at(Pose(x, y, 0.3), count=720), Pose(x, y, 0.3))
    job.prior = Belief.around(pose.compose(Pose(*off)), 0.1, 0.05)
    grids.match(0, points_at(pose), 180, 0.1, job.address)
    assert_near(job.answer().belief.pose, pose, 0.015, 0.005)


def test_absurd_poses_draw_nothing_and_match_nothing():
    grids, job = drawn(), Job(0.035, 0.002, 90)
    for pose in ABSURD_POSES[ABSURD_POSES[:, :2].sum(1) != sum(HERE[:2])].tolist():
        grids.claim(0, SEEN, pose)
        grids.draw(0, SEEN, pose)
        job.prior = Belief.around(Pose(*pose), 0.1, 0.1)
        grids.match(0, SEEN, 90, 0.1, job.address)
        assert not job.answer().misfit < 0.9
        assert not (grids.errors(SEEN, pose, 0.2) < 0.1).mean() > 0.1
    assert_same(grids.render(0), drawn().render(0))
    with pytest.raises(IndexError):
        grids.draw(1, SEEN, HERE)


def test_scan_points_from_another_process_draw_the_same():
    copy, grids = pickle.loads(pickle.dumps(SEEN)), TileGrids(1, 0.05, 2e6)
    assert isinstance(copy, ScanPoints)
    grids.add(copy, HERE)
    assert_same(grids.render(0), drawn().render(0))


@pytest.mark.parametrize(("ahead", "error"), [(0.0, 0.0), (-0.1, 0.1), (0.1, 0.1), (-0.6, 2.0), (0.6, 2.0)])
def test_a_returns_error_is_its_distance_from_the_wall(ahead, error):
    wall = np.column_stack([np.full(81, 2.01), np.linspace(-1, 1, 81), np.ones(81), np.zeros(81)])
    points, grids = ScanPoints(wall.astype(np.float32), (0.0, 0.0)), TileGrids(1, 0.05, 2e6)
    grids.add(points, Pose())
    np.testing.assert_allclose(grids.errors(points, Pose(ahead), 0.2)[5:-5], error, atol=0.01)


def test_a_return_on_a_wall_behind_another_is_an_error():
    wall = np.column_stack([np.full(161, 2.01), np.linspace(-1, 1, 161), np.ones(161), np.zeros(161)])
    points, grids = ScanPoints(wall.astype(np.float32), (0.0, 0.0)), TileGrids(1, 0.05, 2e6)
    for x in (0.5, 0.0, 0.0, 0.0):
        grids.add(points, Pose(x))
    assert (grids.errors(points, Pose(0.5), 0.2) == 2).all()
    assert (grids.errors(points, Pose(0.5), 0.7) < 0.01).all()
