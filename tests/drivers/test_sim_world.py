import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.sim import World, worlds
from drivers.sim.world import box, points_along
from maps.grid import FREE, OCCUPIED, UNKNOWN

FLAT = worlds.flat()
BUILDERS = [
    worlds.flat,
    worlds.room,
    worlds.corridor,
    worlds.twin_rooms,
    worlds.aisles,
    worlds.hall,
    worlds.ring,
]


def test_rays_meet_walls_corners_and_circles_exactly():
    world = World([box(-2, -2, 2, 2)], [(0, 0), (0, 1)], [(1, 0, 0.25)])
    headings = [0, math.pi / 4, math.pi / 2, math.pi - 0.3]
    expected = [0.75, math.sqrt(8), 2, 2 / math.cos(0.3)]
    np.testing.assert_allclose(world.cast(0, 0, headings), expected, rtol=1e-12)
    assert world.cast(3, 0, 0) == math.inf


@given(st.floats(0.1, 10), st.floats(0.1, 8.2), st.floats(-math.pi, math.pi))
def test_a_ray_ends_on_a_surface_and_passes_through_none(x, y, heading):
    (reach,) = FLAT.cast(x, y, heading)

    clearance = FLAT.clearance(x + reach * math.cos(heading), y + reach * math.sin(heading))
    assert clearance == pytest.approx(0, abs=1e-9)
    x0, y0, x1, y1 = FLAT.segments.T
    ex, ey = x + 0.999 * reach * math.cos(heading), y + 0.999 * reach * math.sin(heading)
    ends_apart = ((ex - x) * (y0 - y) - (ey - y) * (x0 - x)) * ((ex - x) * (y1 - y) - (ey - y) * (x1 - x))
    ray_apart = ((x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)) * (
        (x1 - x0) * (ey - y0) - (y1 - y0) * (ex - x0)
    )
    assert not np.any((ends_apart < -1e-12) & (ray_apart < -1e-12))


@pytest.mark.parametrize("yaw", [0, 0.7])
@pytest.mark.parametrize("resolution", [0.05, 0.1])
def test_surfaces_lie_in_occupied_cells_and_on_average_at_their_centres(resolution, yaw):
    grid, rng = FLAT.grid(resolution, yaw), np.random.default_rng(0)
    x, y = np.repeat(points_along(FLAT.tour, 0.2), 50, 0).T
    heading = rng.uniform(-math.pi, math.pi, len(x))
    reach = FLAT.cast(x, y, heading)
    x, y = x + reach * np.cos(heading), y + reach * np.sin(heading)
    assert np.mean(grid.at(x, y) == OCCUPIED) > 0.99
    column, row = grid.to_grid(x, y)
    centre_x, centre_y = grid.to_map(np.floor(column) + 0.5, np.floor(row) + 0.5)
    beyond = (centre_x - x) * np.cos(heading) + (centre_y - y) * np.sin(heading)
    assert np.abs([beyond.mean(), np.mean(centre_x - x), np.mean(centre_y - y)]).max() < 0.1 * resolution


def test_round_coordinates_are_cell_centres():
    column, row = worlds.room().grid(0.05).to_grid(8, 6)
    assert (column % 1, row % 1) == pytest.approx((0.5, 0.5))


def test_what_cannot_be_reached_or_seen_is_unknown():
    under_table, in_bed, behind_bed, outside = (10.0, 4.4), (1.7, 0.7), (1.7, 0.0), (12.2, 8.0)
    found = FLAT.grid().at(*np.transpose([under_table, in_bed, behind_bed, outside]))
    assert found.tolist() == [FREE, UNKNOWN, UNKNOWN, UNKNOWN]


@pytest.mark.parametrize("build", BUILDERS)
def test_every_world_is_closed_and_its_tour_is_clear(build):
    world = build()
    grid = world.grid(0.1)
    x, y = points_along(np.vstack([world.tour, world.tour[:1]]), 0.05).T
    assert grid.cells[0, 0] == UNKNOWN
    assert np.all(grid.at(x, y) == FREE)
    assert world.clearance(x, y).min() > 0.4


def test_twin_rooms_look_the_same_from_the_start():
    world, around = worlds.twin_rooms(apart=6), np.linspace(0, math.tau, 2000)
    x, y, _ = world.start
    np.testing.assert_allclose(world.cast(x, y, around), world.cast(x + 6, y, around))
