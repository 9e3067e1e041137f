"""The map that is being extended, as the pose graph uses it: a fixed reference to match scans to."""

from __future__ import annotations

from estimator.ekf import Belief
from estimator.frontend.scan_points import ScanPoints
from estimator.models.gauss_newton import Job, Match
from estimator.slam.correlate import coarsened
from estimator.slam.tiles import TileGrids
from maps.grid import OccupancyGrid

_BEAMS = 180


class BaseMap:
    """Poses are measured from the corner of the map's first cell, along its rows."""

    def __init__(self, grid: OccupancyGrid, max_bytes: float) -> None:
        self._grids = TileGrids(1, grid.resolution, max_bytes)
        self._grids.load(grid.cells)
        self._job = Job(0.7 * grid.resolution, 0.002, _BEAMS / 2)
        self.coarse_grid = coarsened(grid)

    def match(self, points: ScanPoints, prior: Belief, capture: float) -> Match:
        self._job.prior = prior
        self._grids.match(0, points, _BEAMS, capture, self._job.address)
        return self._job.answer()
