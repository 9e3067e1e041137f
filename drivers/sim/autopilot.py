"""Drives the tour by the true pose, and finds the way back to it from anywhere."""

from __future__ import annotations

import math
from collections import deque
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drivers.sim.chassis import Chassis, clamp
from drivers.sim.world import World, points_along, steps_from
from estimator.geometry import Pose, wrap
from maps.grid import FREE, OccupancyGrid

_CELL = 0.1
_LOOK_AHEAD = 0.3
_TURN_RATE = 1.0


class Floor:
    """The places where a base of some radius fits, and from which it can reach the tour."""

    def __init__(self, world: World, radius: float):
        self._world, self._radius = world, radius
        self.tour = points_along(np.vstack([world.tour, world.tour[:1]]), _CELL / 2)[:-1]

    def random_pose(self, rng: np.random.Generator) -> Pose:
        row, column = np.asarray(rng.choice(np.argwhere(self._steps >= 0)))
        x, y = self._grid.to_map(column + 0.5, row + 0.5)
        return Pose(float(x), float(y), rng.uniform(-math.pi, math.pi))

    def way_to_tour(self, pose: Pose) -> list[list[float]]:
        """Points that lead from the pose to the tour, round whatever is between."""
        if np.hypot(*(self.tour - pose[:2]).T).min() < _CELL:
            return []
        steps, cells = self._steps, np.argwhere(self._steps >= 0)
        u, v = self._grid.to_grid(pose.x, pose.y)
        way = [cells[np.hypot(*(cells + 0.5 - (v, u)).T).argmin()]]
        moves = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)])
        while steps[tuple(way[-1])]:
            around = steps[tuple((way[-1] + moves).T)]
            way.append(way[-1] + moves[np.where(around < 0, steps.size, around).argmin()])
        rows, columns = np.transpose(way) + 0.5
        return list(np.stack(self._grid.to_map(columns, rows), 1).tolist())

    @cached_property
    def _grid(self) -> OccupancyGrid:
        return self._world.grid(_CELL)

    @cached_property
    def _steps(self) -> NDArray[np.int32]:
        passable = self._grid.cells == FREE
        for row, cells in enumerate(passable):
            x, y = self._grid.to_map(np.arange(len(cells)) + 0.5, row + 0.5)
            # The extra is for the corners that the autopilot cuts.
            cells &= self._world.clearance(x, y) > self._radius + 0.15
        return steps_from(self._grid, self.tour, passable)


class Autopilot:
    """Chases a point a little way ahead on its route."""

    def __init__(self, floor: Floor, chassis: Chassis, pose: Pose):
        self._cruise = chassis.cruise
        self._tour = floor.tour.tolist()
        self._route = deque(floor.way_to_tour(pose))
        joins_at = self._route[-1] if self._route else pose[:2]
        # Where the tour runs both ways, the rounding takes its first pass.
        first = int(np.hypot(*(floor.tour - joins_at).T).round(1).argmin())
        self._route.extend(self._tour[first:])

    def steer(self, pose: Pose) -> tuple[float, float]:
        """The speed and the rate of turn to ask for."""
        x, y, theta = pose
        for _ in self._tour:
            if len(self._route) < 2:
                self._route.extend(self._tour)
            goal_x, goal_y = self._route[0]
            if math.hypot(goal_x - x, goal_y - y) > _LOOK_AHEAD:
                error = wrap(math.atan2(goal_y - y, goal_x - x) - theta)
                return self._cruise * max(0.0, 1 - (error / 0.7) ** 2), clamp(2.5 * error, _TURN_RATE)
            self._route.popleft()
        return 0.0, 0.0
