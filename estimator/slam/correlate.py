"""Correlative scan matching: finds recent scans on older ones, by trying every pose in a window."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Floats, Pose
from estimator.slam.tiles import TileGrids
from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from maps.support.native import address, kernel

CELL = 0.2
REACH = 14.0
"""Metres from the robot within which points are used."""
_ON_WALL, _BESIDE_WALL, _IN_THE_OPEN = 4, 2, -4
_MAX_POINTS = 600
_EIGHT_METRES = 42  # of wall, as a score
_DISTINCT = 0.9  # metres between two peaks that are different answers

_correlate = kernel("estimator", "correlate", "pii pi i p")


class Peak(NamedTuple):
    pose: Pose
    score: float
    """Points on old walls, minus points in old free space."""
    runner_up: float
    clashes: int
    """Points in old free space."""
    score_before: float
    clashes_before: int
    """The same two at the guess."""

    @property
    def _few_clashes(self) -> bool:
        """Clutter clashes at any pose, so more is allowed where staying put would clash far more."""
        return self.clashes < min(max(0.3 * self.score, self.clashes_before / 2), 0.6 * self.score)

    @property
    def convincing(self) -> bool:
        """Whether some ten metres of wall agree, few disagree, and no other place comes close."""
        distinct = self.score - self.runner_up >= max(12, 0.06 * self.score)
        return self.score >= 50 and distinct and self._few_clashes

    @property
    def clear(self) -> bool:
        """For a short stretch of a short-range lidar: some eight metres of wall agree, and clearly best."""
        return self.score >= _EIGHT_METRES and self.runner_up <= 0.82 * self.score and self._few_clashes

    @property
    def far_better(self) -> bool:
        """Whether some eight metres of wall agree, and few of them at the guess."""
        better = self.score_before < 0.35 * self.score
        return self.score >= _EIGHT_METRES and self.clashes < 0.35 * self.score and better

    @property
    def decisive(self) -> bool:
        """Whether it leads by more than sliding along a corridor can gain."""
        return self.score - self.runner_up > max(0.25 * self.score, self.clashes)


def coarse_grid(scans: Iterable[tuple[Pose, ScanPoints]]) -> OccupancyGrid:
    grids = TileGrids(1, CELL, 8e6)
    for pose, points in scans:
        grids.add(points, pose)
    return grids.render(0)


def coarsened(grid: OccupancyGrid) -> OccupancyGrid:
    """A finished map as `coarse_grid` would have drawn it. Its origin must be at zero."""
    scale = grid.resolution / CELL
    cells = np.full([math.ceil(side * scale) for side in grid.cells.shape], UNKNOWN, np.int8)
    for row, values in enumerate(grid.cells):
        np.maximum.at(
            cells[int((row + 0.5) * scale)], ((np.arange(len(values)) + 0.5) * scale).astype(int), values
        )
    return OccupancyGrid(cells, CELL)


def thinned(points: Floats) -> Floats:
    """About one point to a cell, so that a wall counts by its length and not by how long it was looked at."""
    points = points[np.hypot(*points.T) < REACH]
    cells = np.floor(points / CELL).astype(int) @ (1, 1 << 12)
    _, which, counts = np.unique(cells, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(which, axis) for axis in points.T]) / counts[:, None]
    return np.asarray(means[np.argsort(-counts, kind="stable")[:_MAX_POINTS]])


def best_fit(old: OccupancyGrid, points: Floats, guess: Pose, metres: float, radians: float) -> Peak:
    """`points` are in the base frame, and the base is within that many metres and radians of `guess`."""
    half, rim = math.ceil(metres / CELL), math.ceil(REACH / CELL) + 1
    corner = np.floor(np.array(old.to_grid(guess.x, guess.y))).astype(int) - half - rim
    raster = _scores(old, corner, 2 * (half + rim) + 1)
    side, turn = 2 * half + 1, CELL / REACH * 1.5
    turns = guess.theta + turn * np.arange(-math.ceil(radians / turn), math.ceil(radians / turn) + 1)
    placed = np.exp(1j * turns)[:, None] * (points @ (1, 1j)) / CELL
    cells = np.floor(np.stack([placed.real, placed.imag], -1) + rim + 0.5).astype(np.int32)
    scores = np.empty((len(turns), side, side), np.int16)
    source = address(raster, np.int8, *raster.shape), *raster.shape[::-1]
    for at_turn, out in zip(cells, scores, strict=True):
        _correlate(*source, address(at_turn, np.int32, len(points), 2), len(points), side, out.ctypes.data)
    heading, row, column = np.unravel_index(scores.argmax(), scores.shape)
    y, x = np.ogrid[:side, :side]
    others = scores.max(0)[np.hypot(x - column, y - row) > _DISTINCT / CELL]
    position = old.to_map(corner[0] + rim + column + 0.5, corner[1] + rim + row + 0.5)
    clashes = (raster[cells[heading, :, 1] + row, cells[heading, :, 0] + column] < 0).sum()
    pose = Pose(float(position[0]), float(position[1]), float(turns[heading]))
    at_guess = raster[cells[len(turns) // 2, :, 1] + half, cells[len(turns) // 2, :, 0] + half]
    best, runner_up = int(scores.max()) / _ON_WALL, int(others.max(initial=0)) / _ON_WALL
    return Peak(
        pose, best, runner_up, int(clashes), int(at_guess.sum()) / _ON_WALL, int((at_guess < 0).sum())
    )


def _scores(old: OccupancyGrid, corner: NDArray[np.int_], side: int) -> NDArray[np.int8]:
    rows, columns = (np.arange(-1, side + 1) + first for first in corner[::-1])
    cells = np.pad(old.cells, 1, constant_values=UNKNOWN)[
        np.ix_((rows + 1).clip(0, old.height + 1), (columns + 1).clip(0, old.width + 1))
    ]
    walls = cells == OCCUPIED
    beside = walls[:-2] | walls[1:-1] | walls[2:]
    beside = beside[:, :-2] | beside[:, 1:-1] | beside[:, 2:]
    kinds = [walls[1:-1, 1:-1], beside, cells[1:-1, 1:-1] == FREE]
    return np.ascontiguousarray(np.select(kinds, [_ON_WALL, _BESIDE_WALL, _IN_THE_OPEN]), np.int8)
