"""The textbook's source of new poses: drawn evenly from free space."""

from __future__ import annotations

import math

import numpy as np

from estimator.beams import Beams
from estimator.geometry import Floats, Pose
from estimator.models.beam_model import BeamModel
from estimator.models.likelihood_field import LikelihoodField
from maps.grid import FREE, OccupancyGrid

_DRAWS = 2000  # poses in one search
_BASIN = 0.25 * 0.35  # square metres times radians from which scan matching finds its way to a pose


class UniformPoses:
    """Draws poses evenly from free space, keeping one number for each row of the map."""

    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self._free_below = np.cumsum([0, *(np.count_nonzero(row == FREE) for row in grid.cells)])

    @property
    def area(self) -> float:
        """Square metres."""
        return float(self._free_below[-1]) * self._grid.resolution**2

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """None at all if the map has no free cell."""
        if not self._free_below[-1]:
            return np.empty((0, 3))
        ranks = np.sort(rng.integers(self._free_below[-1], size=count))
        rows = self._free_below.searchsorted(ranks, side="right") - 1
        columns = np.empty(count, int)
        for row, first, many in zip(*np.unique(rows, return_index=True, return_counts=True), strict=True):
            free = np.flatnonzero(self._grid.cells[row] == FREE)
            columns[first : first + many] = free[ranks[first : first + many] - self._free_below[row]]
        x, y = self._grid.to_map(columns + rng.random(count), rows + rng.random(count))
        return np.column_stack([x, y, rng.uniform(-math.pi, math.pi, count)])


class UniformSearch:
    """Stands in for the place index: each search weighs fresh poses."""

    def __init__(
        self, grid: OccupancyGrid, sensor: BeamModel | LikelihoodField, rng: np.random.Generator
    ) -> None:
        self._poses, self._sensor, self._rng = UniformPoses(grid), sensor, rng
        self.slices = max(math.ceil(self._poses.area * math.tau / (_BASIN * _DRAWS)), 1)
        """How many searches it takes to come near every pose about once."""

    def search(self, beams: Beams, most: int) -> list[Pose]:
        poses = self._poses.draw(_DRAWS, self._rng)
        return [Pose(*pose) for pose in poses[np.argsort(-self._sensor.weigh(poses, beams))[:most]].tolist()]
