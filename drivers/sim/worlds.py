"""Floor plans: a furnished flat, and plain places that each pose one difficulty."""

from __future__ import annotations

import numpy as np

from drivers.sim.world import Circle, Outline, Point, World, box, turned_box, wall
from estimator.geometry import Pose


def flat() -> World:
    """Five rooms and a hallway. The sizes are uneven, so surfaces fall anywhere within their cells."""
    shell = [(0.013, -0.008), (12.434, -0.008), (12.434, 5.87), (10.06, 8.317), (0.013, 8.317)]
    walls = [
        wall(0, 3.372, 1.13, 3.372),
        wall(2.11, 3.372, 5.94, 3.372),
        wall(6.92, 3.372, 7.68, 3.372),
        wall(0, 4.957, 1.42, 4.957),
        wall(2.28, 4.957, 3.46, 4.957),
        wall(4.47, 4.957, 7.68, 4.957),
        wall(4.118, -0.01, 4.118, 1.71),
        wall(4.118, 2.69, 4.118, 3.37),
        wall(7.631, -0.01, 7.631, 3.37),
        wall(2.744, 4.96, 2.744, 8.32),
        wall(7.609, 4.96, 7.609, 5.93),
        wall(7.609, 7.08, 7.609, 8.32),
    ]
    open_doors = [wall(1.13, 3.33, 0.72, 2.48, 0.04), wall(2.28, 5.0, 2.47, 5.82, 0.04)]
    furniture = [
        box(0.92, -0.01, 2.53, 1.42),  # bed
        box(0.31, -0.01, 0.78, 0.41),  # bedside table
        box(3.49, -0.01, 4.1, 1.23),  # wardrobe
        box(7.24, 0.37, 7.6, 2.18),  # bookcase
        box(0.01, 7.53, 1.74, 8.32),  # bath
        box(0.01, 5.86, 0.47, 6.49),  # basin
        [(2.78, 6.61), (3.41, 6.61), (3.41, 7.69), (6.38, 7.69), (6.38, 8.32), (2.78, 8.32)],  # worktop
        box(6.83, 7.62, 7.58, 8.32),  # fridge
        box(4.93, 5.0, 6.12, 5.38),  # sideboard
        box(4.97, 4.63, 5.86, 4.92),  # shoe rack
        [(9.27, -0.01), (12.44, -0.01), (12.44, 2.21), (11.56, 2.21), (11.56, 0.87), (9.27, 0.87)],  # sofa
        turned_box(Pose(8.37, 0.78, -0.6), 0.76, 0.72),  # armchair
        turned_box(Pose(11.11, 6.95, -0.801), 1.5, 0.4),  # cabinet
    ]
    desk = _legs(Pose(5.43, 0.52), 1.3, 0.62)
    dining_table = _legs(Pose(10.02, 4.42, 0.25), 1.0, 1.5)
    pots_and_stools = [(12.04, 3.11, 0.22), (8.07, 7.88, 0.19), (5.38, 1.17, 0.16), (0.38, 4.58, 0.14)]
    tour = [
        *[(2.6, 4.15), (1.65, 4.0), (1.65, 2.7), (2.5, 2.15), (5.6, 2.2), (6.43, 2.7), (6.43, 3.8)],
        *[(7.0, 4.15), (8.1, 4.1), (8.9, 2.3), (10.5, 2.0), (11.3, 3.4), (11.3, 5.2), (9.6, 6.7)],
        *[(8.2, 6.5), (5.0, 6.5), (3.97, 5.7), (3.97, 4.6), (3.4, 4.15)],
    ]
    return World([shell, *walls, *open_doors, *furniture], tour, [*desk, *dining_table, *pots_and_stools])


def room(length: float = 8.0, width: float = 6.0) -> World:
    """One room, at least 5 m by 4 m, with enough in it to look different from every side."""
    outlines = [
        box(0, 0, length, width),
        box(0, 0, 1.0, 0.6),
        box(length - 2.5, width - 0.5, length - 1, width),
    ]
    return World(outlines, box(1.5, 1.5, length - 1.5, width - 1.5), [(length - 0.7, 0.8, 0.2)])


def corridor(length: float = 40.0, width: float = 2.0) -> World:
    """Two bare walls along x. The tour runs from end to end and back."""
    return World([box(0, -width / 2, length, width / 2)], [(1, 0), (length - 1, 0)])


def twin_rooms(apart: float = 6.0) -> World:
    """Two identical rooms, `apart` metres along x, off a corridor whose ends differ.

    The tour starts deep in the first room, where nothing in view tells them apart.
    """
    shell: list[Point] = [(-2, 1.6), (-2, 0), (apart + 7, 0), (apart + 7, 1.6)]
    furniture = [box(-2, 0, -1.2, 0.6)]
    tour: list[Point] = []
    for x in (apart, 0):
        shell += [(x + 3.8, 1.6), (x + 3.8, 1.8), (x + 4.5, 1.8), (x + 4.5, 5.5), (x, 5.5), (x, 1.8)]
        shell += [(x + 2.8, 1.8), (x + 2.8, 1.6)]
        furniture += [box(x, 1.8, x + 0.6, 3.0), box(x + 2.5, 5.0, x + 4.5, 5.5)]
        tour = [(x + 3.3, 0.8), (x + 3.3, 3.0), (x + 1.4, 4.2), (x + 3.3, 3.0), (x + 3.3, 0.8), *tour]
    return World([shell, *furniture], tour[2:] + tour[:2])


def aisles(count: int = 5, length: float = 14.0, pitch: float = 2.4) -> World:
    """Identical aisles along x, joined at both ends. The tour starts up the middle one."""
    racks = [box(0, k * pitch + 0.8, length, (k + 1) * pitch - 0.8) for k in range(count - 1)]
    shell = box(-2, -0.8, length + 3, (count - 1) * pitch + 0.8)
    y = count // 2 * pitch
    return World([shell, *racks], [(-1, y), (length + 1, y), (length + 1, 0), (-1, 0)])


def hall(length: float = 40.0, width: float = 30.0) -> World:
    """An empty floor, with something to see only at each end. The tour crosses it along x."""
    outlines: list[Outline] = [box(0, -width / 2, length, width / 2)]
    outlines += [box(0, 1.0, 1.5, 2.0), box(0, -3.0, 0.8, -1.5)]
    outlines += [box(length - 1.0, 1.5, length, 3.5), box(length - 2.0, -2.0, length, -1.2)]
    return World(outlines, [(2, 0), (length - 1.5, 0)])


def ring(length: float = 25.0, width: float = 15.0) -> World:
    """A corridor round a block, with pillars here and there. The sizes are its centre line's."""
    outlines = [box(-1, -1, length + 1, width + 1), box(1, 1, length - 1, width - 1)]
    pillars = [(share * length, -0.85, 0.15) for share in (0.15, 0.4, 0.8)]
    pillars += [(share * length, width + 0.85, 0.15) for share in (0.3, 0.65, 0.75)]
    pillars += [(-0.85, 0.6 * width, 0.15), (length + 0.85, 0.35 * width, 0.15)]
    return World(outlines, box(0, 0, length, width), pillars)


def posts(columns: int = 7, rows: int = 5, pitch: float = 3.0, scatter: float = 0.7, seed: int = 0) -> World:
    """A hall of posts 20 to 40 cm wide, each up to `scatter` off its place in a lattice along either axis.

    The tour runs round the lane inside the outermost posts.
    """
    rng = np.random.default_rng(seed)
    places = pitch * np.argwhere(np.ones((columns, rows))) + rng.uniform(
        -scatter, scatter, (columns * rows, 2)
    )
    circles = [(x, y, rng.uniform(0.1, 0.2)) for x, y in places.tolist()]
    tour = box(pitch / 2, pitch / 2, (columns - 1.5) * pitch, (rows - 1.5) * pitch)
    return World([box(-pitch, -pitch, columns * pitch, rows * pitch)], tour, circles)


def _legs(centre: Pose, length: float, width: float) -> list[Circle]:
    return [(x, y, 0.035) for x, y in turned_box(centre, length, width)]
