"""The slow, plain way to answer what a DistanceField answers, and maps to ask about."""

import math

import numpy as np
from hypothesis import strategies as st

from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid

ABSURD = [math.nan, math.inf, -math.inf, 1e300, -1e300, 3e9, -3e9]
seeds = st.integers(0, 2**32 - 1)


@st.composite
def grids(draw):
    """Speckled, from one cell up, with any origin and yaw."""
    shape = draw(st.tuples(st.integers(1, 30), st.integers(1, 30)))
    walls = draw(st.sampled_from([0.05, 0.0, 0.01, 0.3, 1.0]))
    shares = [walls, 0.8 * (1 - walls), 0.2 * (1 - walls)]
    cells = np.random.default_rng(draw(seeds)).choice([OCCUPIED, FREE, UNKNOWN], shape, p=shares)
    origin = draw(st.tuples(st.floats(-100, 100), st.floats(-100, 100), st.floats(-4, 4)))
    return OccupancyGrid(cells.astype(np.int8), draw(st.sampled_from([0.05, 0.03, 0.1, 1.0])), origin)


def nearest_wall(grid, x, y, reach):
    """Metres to the nearest occupied centre, by trying every one."""
    rows, columns = np.nonzero(grid.cells == OCCUPIED)
    wall_x, wall_y = grid.to_map(columns + 0.5, rows + 0.5)
    return np.hypot(x[..., None] - wall_x, y[..., None] - wall_y).min(-1, initial=reach)


def stepped_rays(grid, x, y, angles):
    """Metres to the first occupied cell, by visiting every cell between one grid line and the next."""
    column, row = grid.to_grid(x, y)
    angles = np.asarray(angles)[:, None]
    turned = angles - grid.origin[2]
    with np.errstate(divide="ignore", invalid="ignore"):
        across = (np.arange(grid.width + 1) - column) / np.cos(turned)
        up = (np.arange(grid.height + 1) - row) / np.sin(turned)
    edges = np.sort(np.nan_to_num(np.hstack([0 * turned, across, up])).clip(0, 1e9)) * grid.resolution
    enter, leave = edges[:, :-1], edges[:, 1:]
    middle = (enter + leave) / 2
    cells = grid.at(x + middle * np.cos(angles), y + middle * np.sin(angles))
    entered = leave - enter > 1e-6 * grid.resolution  # touching a corner does not count
    return np.where((cells == OCCUPIED) & entered, enter, np.inf).min(1)
