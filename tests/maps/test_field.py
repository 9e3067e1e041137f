import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from maps.field import DistanceField
from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from maps.support.native import address
from tests.maps.oracles import ABSURD, grids, nearest_wall, seeds, stepped_rays

pytestmark = pytest.mark.kernel

ALL_ROUND = np.arange(16) * math.tau / 16
HALF_STEP = 1 / 1800  # of the reach, since a distance has ten bits


def walled(size):
    cells = np.pad(np.full((size - 2, size - 2), FREE, np.int8), 1, constant_values=OCCUPIED)
    return OccupancyGrid(cells, 0.05)


@given(grids(), st.sampled_from([0.01, 0.3, 1.0]))
def test_distances_at_centres_are_exact_up_to_the_reach(grid, reach):
    field = DistanceField(grid, reach)
    x, y = grid.to_map(
        *np.meshgrid(np.arange(-3, grid.width + 3) + 0.5, np.arange(-3, grid.height + 3) + 0.5)
    )
    assert field.reach >= reach
    expected = nearest_wall(grid, x, y, field.reach)
    np.testing.assert_allclose(field.distance_at(x, y), expected, atol=field.reach * HALF_STEP)


@given(grids(), st.floats(0, 1), st.floats(0, 1))
def test_distances_between_centres_are_bilinear(grid, u, v):
    field = DistanceField(grid)
    column, row = grid.width // 2 - 0.5, grid.height // 2 - 0.5
    corners = nearest_wall(
        grid, *grid.to_map(*np.meshgrid([column, column + 1], [row, row + 1])), field.reach
    )
    found = field.distance_at(*grid.to_map(column + u, row + v))
    assert found == pytest.approx([1 - v, v] @ corners @ [1 - u, u], abs=field.reach * HALF_STEP)


@given(grids(), seeds, st.sampled_from([0, 3, 200]), st.sampled_from([math.inf, 0.4]))
def test_rays_end_where_stepping_cell_by_cell_does(grid, seed, outside, max_range):
    rng = np.random.default_rng(seed)
    x, y = grid.to_map(*rng.uniform(-outside, np.add([grid.width, grid.height], outside)))
    aim_x, aim_y = grid.to_map(rng.uniform(0, grid.width, 70), rng.uniform(0, grid.height, 70))
    angles = np.concatenate([np.arctan2(aim_y - y, aim_x - x), ALL_ROUND + grid.origin[2]])
    expected = stepped_rays(grid, x, y, angles)
    expected[expected > max_range] = np.inf
    np.testing.assert_allclose(DistanceField(grid).cast(x, y, angles, max_range), expected, atol=1e-4)


def test_rays_cross_more_open_floor_than_one_leap_can():
    grid = walled(700)
    found = DistanceField(grid).cast(17.01, 16.52, ALL_ROUND)
    np.testing.assert_allclose(found, stepped_rays(grid, 17.01, 16.52, ALL_ROUND), atol=1e-5)
    assert found[0] == pytest.approx(34.95 - 17.01)


def test_a_map_of_one_wall_cell():
    field = DistanceField(OccupancyGrid(np.full((1, 1), OCCUPIED, np.int8), 0.1))
    assert field.cast(-5, 0.05, [0, 0.1, math.pi]) == pytest.approx([5, math.inf, math.inf], abs=1e-5)
    assert field.cast(0.05, 0.05, ALL_ROUND) == pytest.approx(0, abs=1e-5)
    assert field.distance_at([0.05, 0.35, 9], [0.05, 0.45, 0]) == pytest.approx([0, 0.5, field.reach])


@pytest.mark.parametrize("cell", [FREE, UNKNOWN])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 9)])
def test_a_map_without_walls(cell, shape):
    field = DistanceField(OccupancyGrid(np.full(shape, cell, np.int8), 0.05))
    assert np.isposinf(field.cast(0.02, 0.02, ALL_ROUND)).all()
    assert field.cast(0, 0, []).shape == (0,)
    assert field.distance_at(0.02, 0.02) == field.reach


def test_a_huge_unknown_canvas_costs_only_its_known_part():
    cells = np.full((4000, 4000), UNKNOWN, np.int8)
    cells[3000:3040, 1000:1040] = walled(40).cells
    canvas = OccupancyGrid(cells, 0.05, (-50, -150, 0))
    tracemalloc.start()
    try:
        field = DistanceField(canvas)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < cells.nbytes / 50
    expected = stepped_rays(walled(40), 0.71, 1.13, ALL_ROUND)
    np.testing.assert_allclose(field.cast(0.71, 1.13, ALL_ROUND), expected, atol=1e-5)
    assert field.cast(-45, 1.01, 0.0) == pytest.approx(45)


@pytest.mark.parametrize("rearrange", [np.transpose, np.flipud, np.rot90])
def test_cells_may_lie_in_memory_in_any_order(rearrange):
    grid = OccupancyGrid(rearrange(walled(20).cells[:, :15].copy()), 0.05)
    found = DistanceField(grid).cast(0.31, 0.42, ALL_ROUND)
    np.testing.assert_allclose(found, stepped_rays(grid, 0.31, 0.42, ALL_ROUND), atol=1e-5)


@pytest.mark.parametrize("absurd", ABSURD)
def test_absurd_questions_find_no_wall(absurd):
    field = DistanceField(walled(20))
    assert np.all(field.distance_at([absurd, 0.5, absurd], [0.5, absurd, absurd]) == field.reach)
    for x, y in [(absurd, 0.5), (0.5, absurd), (absurd, absurd)]:
        assert np.isposinf(field.cast(x, y, ALL_ROUND)).all()
    assert np.isfinite(field.cast(0.5, 0.5, absurd)) == math.isfinite(absurd)
    assert np.all(field.cast(0.5, 0.5, ALL_ROUND, absurd) > 0.44)


@pytest.mark.parametrize("array", [np.zeros((2, 3), np.float32), np.zeros((3, 3)), np.zeros((3, 2)).T])
def test_an_array_that_c_would_misread_is_refused(array):
    with pytest.raises(ValueError, match="expected packed float64"):
        address(array, float, 2, 3)


def test_distances_are_exact_across_the_tiles_and_blocks_of_a_large_map():
    cells = np.where(np.random.default_rng(0).random((600, 70)) < 0.001, OCCUPIED, FREE).astype(np.int8)
    field = DistanceField(grid := OccupancyGrid(cells, 0.05))
    x, y = grid.to_map(*np.meshgrid(np.arange(70) + 0.5, np.arange(600) + 0.5))
    np.testing.assert_allclose(
        field.distance_at(x, y), nearest_wall(grid, x, y, field.reach), atol=field.reach * HALF_STEP
    )


@pytest.mark.parametrize("resolution", [0.05, 0.01])
def test_rays_are_exact_across_the_blocks_of_a_large_map(resolution):
    rng = np.random.default_rng(0)
    cells = np.full((700, 1100), FREE, np.int8)
    for row, column in rng.integers(0, 690, (25, 2)):
        cells[row : row + 30, column * 3 // 2] = cells[row, column : column + 40] = OCCUPIED
    field, angles = DistanceField(grid := OccupancyGrid(cells, resolution)), rng.uniform(-4, 4, 150)
    for x, y in rng.uniform(0, 700 * resolution, (3, 2)):
        np.testing.assert_allclose(field.cast(x, y, angles), stepped_rays(grid, x, y, angles), atol=1e-4)


def test_open_floor_and_straight_walls_take_next_to_no_memory():
    assert sum(array.nbytes for array in DistanceField(walled(2000))._arrays[1:]) < 2000**2 / 10
