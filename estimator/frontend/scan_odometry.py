"""Odometry from the scans themselves, for a lidar with no wheels under it."""

from __future__ import annotations

import numpy as np

from estimator.beams import Beams
from estimator.ekf import Belief
from estimator.geometry import Floats, Pose
from estimator.models.matcher import Matcher
from estimator.settings import MatcherSettings
from maps.field import DistanceField
from maps.grid import OCCUPIED, UNKNOWN, OccupancyGrid

_CELL, _RADIUS = 0.05, 10.0
_RENEW_METRES, _RENEW_RADIANS, _RENEW_MISFIT = 0.3, 0.3, 0.4
_LOST_MISFIT = 0.7
_TURNS = (0.0, -0.2, 0.2)  # a hand can start a turn between one sweep and the next


class ScanOdometry:
    """Matches against a key scan that is renewed only on moving, so that standing still does not drift."""

    def __init__(self, settings: MatcherSettings) -> None:
        self._settings = settings
        self._matcher: Matcher | None = None
        self._from_key = Pose()

    def forget(self) -> None:
        self._matcher = None

    def step(self, beams: Beams, guess: Pose) -> Pose:
        """The motion since the scan before."""
        if self._matcher is None:
            self._renew(beams)
            return guess
        prior = Belief.around(self._from_key.compose(guess), 0.1, 0.15)
        starts = [prior.pose.compose(Pose(theta=turn)) for turn in _TURNS] + [self._from_key]
        best = min((self._matcher.match(beams, prior, 0.2, start) for start in starts), key=lambda m: m.cost)
        now = best.belief.pose
        step = self._from_key.step_to(now) if best.misfit < _LOST_MISFIT else Pose()
        self._from_key = now
        if (
            now.distance_to(Pose()) > _RENEW_METRES
            or abs(now.theta) > _RENEW_RADIANS
            or best.misfit > _RENEW_MISFIT
        ):
            self._renew(beams)
        return step

    def _renew(self, beams: Beams) -> None:
        points = beams.points
        points = _joined_up(points[np.hypot(*points.T) < _RADIUS])
        self._matcher, self._from_key = None, Pose()
        if len(points):
            corner = points.min(0) - _CELL / 2
            columns, rows = ((points - corner) / _CELL).astype(int).T
            cells = np.full((rows.max() + 1, columns.max() + 1), UNKNOWN, np.int8)
            cells[rows, columns] = OCCUPIED
            grid = OccupancyGrid(cells, _CELL, (float(corner[0]), float(corner[1]), 0.0))
            self._matcher = Matcher(DistanceField(grid, reach=0.6), self._settings)


def _joined_up(points: Floats) -> Floats:
    """Fills in between neighbours, or a far wall would be a row of dots that new returns snap to."""
    gaps = np.diff(points, axis=0)
    near = np.hypot(*gaps.T) < 6 * _CELL
    between = points[:-1][near] + np.linspace(0, 1, 7)[1:-1, None, None] * gaps[near]
    return np.vstack([points, between.reshape(-1, 2)])
