"""Augmented MCL (Thrun, Burgard and Fox, 8.3.5): when to look elsewhere, and the textbook's way to."""

from __future__ import annotations

import math

import numpy as np

from estimator.geometry import Floats
from estimator.settings import RecoverySettings
from maps.grid import FREE, OccupancyGrid


class LikelihoodTrend:
    """A slow and a fast average of the likelihood for one beam."""

    def __init__(self, settings: RecoverySettings) -> None:
        self._settings = settings
        self._slow = self._fast = 0.0

    def add(self, likelihood: float) -> None:
        if not self._slow:
            self._slow = self._fast = likelihood
        self._slow += self._settings.alpha_slow * (likelihood - self._slow)
        self._fast += self._settings.alpha_fast * (likelihood - self._fast)

    def settle(self) -> None:
        """The robot is found, so the recent past is no cause for more searching."""
        self._fast = self._slow

    @property
    def injection(self) -> float:
        """The share of poses that should be new ones."""
        return max(0.0, 1 - self._fast / self._slow) if self._slow else 0.0


class UniformPoses:
    """Draws poses evenly from free space, keeping one number for each row of the map."""

    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self._free_below = np.cumsum([0, *(np.count_nonzero(row == FREE) for row in grid.cells)])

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
