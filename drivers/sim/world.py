"""A place made of line segments and circles, and the map that a perfect mapper would draw of it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator.geometry import Floats, Pose, compose
from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid

Point = tuple[float, float]
Outline = Sequence[Point]
Circle = tuple[float, float, float]

# Products this small stay in the cache, and BLAS starts no threads for them.
_BATCH = 256


class World:
    """Walls and furniture are closed outlines, `circles` are x, y and radius, and `tour` is a loop of
    waypoints. The first waypoint is where the robot starts, and says which side of the walls is inside.
    """

    def __init__(self, outlines: Iterable[Outline], tour: Sequence[Point], circles: Iterable[Circle] = ()):
        sides = [side for corners in outlines for side in pairwise([*corners, corners[0]])]
        self.segments: Floats = np.array([(*a, *b) for a, b in sides if a != b], float).reshape(-1, 4)
        self.circles: Floats = np.array(list(circles), float).reshape(-1, 3)
        self.tour: Floats = np.array(tour, float)
        if not len(self.segments) or len(self.tour) < 2:
            raise ValueError("a world needs a wall and a tour of at least two waypoints")
        self._starts = self.segments[:, :2]
        self._spans = self.segments[:, 2:] - self._starts
        # A line meets a shape when the shape's two extremes lie on opposite sides of it.
        x0, y0, x1, y1 = self.segments.T
        cx, cy, radius = self.circles.T
        flat = np.zeros_like(x0)
        x, y = np.concatenate([x0, cx, x1, cx]), np.concatenate([y0, cy, y1, cy])
        self._extremes = np.stack([y, -x, np.ones_like(x), np.concatenate([flat, -radius, flat, radius])])

    @property
    def start(self) -> Pose:
        (x, y), (next_x, next_y) = self.tour[:2].tolist()
        return Pose(x, y, math.atan2(next_y - y, next_x - x))

    def cast(self, x: ArrayLike, y: ArrayLike, heading: ArrayLike) -> Floats:
        """The exact distance along each ray to the first surface, or `inf`."""
        x, y, heading = (np.asarray(a, float).ravel() for a in np.broadcast_arrays(x, y, heading))
        c, s = np.cos(heading), np.sin(heading)
        lines = np.stack([c, s, s * x - c * y, np.ones_like(c)], 1)
        count = self._extremes.shape[1] // 2
        meets = np.empty((len(lines), count), bool)
        for i in range(0, len(lines), _BATCH):
            left = lines[i : i + _BATCH] @ self._extremes > 0
            np.not_equal(left[:, :count], left[:, count:], out=meets[i : i + _BATCH])
        rays, shapes = np.divmod(np.flatnonzero(meets), count)

        found = np.empty(len(rays))
        straight = shapes < len(self.segments)
        ray, shape = rays[straight], shapes[straight]
        (ax, ay), (ex, ey) = self._starts.take(shape, 0).T, self._spans.take(shape, 0).T
        with np.errstate(divide="ignore", invalid="ignore"):
            found[straight] = ((ax - x[ray]) * ey - (ay - y[ray]) * ex) / (c[ray] * ey - s[ray] * ex)
        ray, shape = rays[~straight], shapes[~straight] - len(self.segments)
        cx, cy, radius = self.circles.take(shape, 0).T
        found[~straight] = range_to_circle(cx - x[ray], cy - y[ray], radius, c[ray], s[ray])

        ranges = np.full(len(lines), np.inf)
        ahead = found > 0
        np.minimum.at(ranges, rays[ahead], found[ahead])
        return ranges

    def clearance(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """The distance from each point to the nearest surface."""
        px, py = np.asarray(x, float)[..., None], np.asarray(y, float)[..., None]
        dx, dy, (ex, ey) = px - self._starts[:, 0], py - self._starts[:, 1], self._spans.T
        along = np.clip((dx * ex + dy * ey) / (ex * ex + ey * ey), 0, 1)
        to_segments = np.sqrt(((dx - along * ex) ** 2 + (dy - along * ey) ** 2).min(-1))
        cx, cy, radius = self.circles.T
        to_circles = (np.hypot(px - cx, py - cy) - radius).min(-1, initial=np.inf)
        return np.asarray(np.minimum(to_segments, to_circles))

    def grid(self, resolution: float = 0.05, yaw: float = 0.0) -> OccupancyGrid:
        """Cells that hold a visible surface are occupied, reachable ones free, and the rest unknown.

        `yaw` turns the rows and columns; the map frame is the world's whatever it is.
        """
        x, y = self._surface_points(resolution / 32).T
        # Round coordinates fall on cell centres. On cell edges, every such wall would be half a cell off.
        u, v = OccupancyGrid(np.zeros((1, 1), np.int8), resolution, (0, 0, yaw)).to_grid(x, y)
        columns, rows = np.rint(u).astype(int), np.rint(v).astype(int)
        margin = math.ceil(0.5 / resolution)
        left, bottom = int(columns.min()) - margin, int(rows.min()) - margin
        surface = np.zeros((rows.max() - bottom + margin + 1, columns.max() - left + margin + 1), bool)
        surface[rows - bottom, columns - left] = True
        corner = Pose(0, 0, yaw).compose(Pose((left - 0.5) * resolution, (bottom - 0.5) * resolution))
        grid = OccupancyGrid(np.full(surface.shape, UNKNOWN, np.int8), resolution, (corner.x, corner.y, yaw))

        free = steps_from(grid, self.tour[:1], ~surface) >= 0
        seen = free | np.roll(free, 1, 0) | np.roll(free, -1, 0)
        seen |= np.roll(seen, 1, 1) | np.roll(seen, -1, 1)
        grid.cells[free] = FREE
        grid.cells[surface & seen] = OCCUPIED
        self._look_into_corners(grid, np.argwhere(surface & ~seen))
        return grid

    def _look_into_corners(self, grid: OccupancyGrid, hidden: NDArray[np.intp]) -> None:
        """The depth of a corner can be in plain view though it touches no free cell."""
        offsets = np.argwhere(np.ones((7, 7))) - 3
        rows, columns = (hidden[:, None] - offsets).T + 0.5
        x, y = grid.to_map(columns, rows)
        heading = np.arctan2(offsets[:, :1], offsets[:, 1:]) + grid.origin[2]
        x, y, heading = np.array(np.broadcast_arrays(x, y, heading))[:, grid.at(x, y) == FREE]
        reach = self.cast(x, y, heading)
        x, y, heading, reach = np.array([x, y, heading, reach])[:, np.isfinite(reach)]
        column, row = grid.to_grid(x + reach * np.cos(heading), y + reach * np.sin(heading))
        grid.cells[row.astype(int), column.astype(int)] = OCCUPIED

    def _surface_points(self, spacing: float) -> Floats:
        points = [points_along(segment.reshape(2, 2), spacing) for segment in self.segments]
        for x, y, radius in self.circles:
            angles = np.linspace(0, math.tau, math.ceil(math.tau * radius / spacing) + 1)
            points.append(np.stack([x + radius * np.cos(angles), y + radius * np.sin(angles)], 1))
        return np.concatenate(points)


def range_to_circle(dx: Floats, dy: Floats, radius: Floats | float, c: Floats, s: Floats) -> Floats:
    """How far the direction (c, s) runs before it enters the circle about (dx, dy), or `inf`."""
    half_chord_squared = radius**2 - (c * dy - s * dx) ** 2
    entry = c * dx + s * dy - np.sqrt(np.maximum(half_chord_squared, 0))
    return np.where((half_chord_squared >= 0) & (entry > 0), entry, np.inf)


def points_along(path: Floats, spacing: float) -> Floats:
    """Points no more than `spacing` apart on a path of straight legs, its corners among them."""
    legs = [np.linspace(a, b, math.ceil(math.dist(a, b) / spacing), False) for a, b in pairwise(path)]
    return np.concatenate([*legs, path[-1:]])


def steps_from(grid: OccupancyGrid, points: Floats, passable: NDArray[np.bool_]) -> NDArray[np.int32]:
    """For each cell, the fewest sideways moves over passable cells from any of `points`, or -1."""
    waiting = np.pad(passable, 1)
    steps = np.full(waiting.shape, -1, np.int32)
    width = waiting.shape[1]
    column, row = grid.to_grid(*points.T)
    front = (row.astype(int) + 1) * width + column.astype(int) + 1
    neighbours, count = np.array([[-width], [-1], [1], [width]]), 0
    while front.size:
        steps.put(front, count)
        waiting.put(front, False)
        front = (front + neighbours).ravel()
        front, count = np.unique(front[waiting.take(front)]), count + 1
    return steps[1:-1, 1:-1]


def box(x0: float, y0: float, x1: float, y1: float) -> Outline:
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]


def turned_box(centre: Pose, length: float, width: float) -> Outline:
    corners = [(x, y, 0) for x, y in box(-length / 2, -width / 2, length / 2, width / 2)]
    return [(x, y) for x, y, _ in compose(centre, corners).tolist()]


def wall(x0: float, y0: float, x1: float, y1: float, thickness: float = 0.12) -> Outline:
    """A wall with two faces, about the line between two points."""
    centre = Pose((x0 + x1) / 2, (y0 + y1) / 2, math.atan2(y1 - y0, x1 - x0))
    return turned_box(centre, math.hypot(x1 - x0, y1 - y0), thickness)
