"""The localizer: readings go in, estimates come out, in memory that is fixed at the start."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimator.beams import DIRECTIONS, Beams
from estimator.ekf import Belief
from estimator.estimate import Estimate, Status, status_of
from estimator.frontend.base_estimator import BaseEstimator
from estimator.frontend.intake import FEWEST_RETURNS
from estimator.geometry import Floats, Pose, wrap
from estimator.mcl.filter import MonteCarlo
from estimator.models.fit import Verdict
from estimator.readings import Scan
from estimator.settings import LocalizerSettings
from maps.errors import InputError
from maps.grid import OccupancyGrid

_MAP_ERROR = 0.12, 0.001  # cells and radians that no number of scans averages away


class Localizer(BaseEstimator):
    """With no `initial` pose it finds the robot by itself. The same readings and seed give the same poses."""

    def __init__(
        self,
        grid: OccupancyGrid,
        settings: LocalizerSettings | None = None,
        rng: np.random.Generator | None = None,
        initial: Pose | None = None,
    ) -> None:
        self._settings = settings = settings or LocalizerSettings()
        super().__init__(settings)
        self._rng = rng or np.random.default_rng(0)
        self._load(grid, initial)

    @property
    def particles(self) -> Floats:
        """A view of the poses in use, which the next scan overwrites."""
        return self._filter.cloud.poses

    def set_map(self, grid: OccupancyGrid, initial: Pose | None = None) -> None:
        jumps = self._filter.jumps
        self._load(grid, initial)
        self._filter.jumps = jumps + 1

    def set_pose(self, pose: Pose) -> None:
        """A hint, good to about 0.3 m and 10°. It is checked against the next scans before it is trusted."""
        self._filter.start_over(_on_map(self._grid, pose))
        self._forget_travel()

    def search(self) -> None:
        """Forgets the pose and looks for the robot all over the map."""
        self._filter.start_over(None)

    def add_scan(self, scan: Scan) -> Estimate:
        beams, travel = self._take(scan)
        if beams is None or beams.returns < max(FEWEST_RETURNS, 0.05 * min(len(scan.ranges), DIRECTIONS)):
            self._filter.coast(travel)
        else:
            self._step(travel, beams)
        return self.estimate_at(self._intake.last_scan)

    def estimate_at(self, t: float) -> Estimate:
        """The newest pose, with the status that it deserves at time `t`."""
        state = self._filter
        trouble = self._intake.trouble(t, blind=state.blind)
        if state.belief is None:
            return Estimate(
                t, None, None, Status.SEARCHING, trouble or "looking all over the map", 0.0, state.jumps
            )
        map_error = _MAP_ERROR[0] * self._grid.resolution, _MAP_ERROR[1]
        pose, covariance = self._carried(state.belief).widened(*map_error)
        status = status_of(trusted=state.trust.trusted, troubled=bool(trouble))
        return Estimate(
            t, pose, covariance, status, trouble or state.trust.reason, state.on_walls, state.jumps
        )

    def verdicts(self, scan: Scan, pose: Pose) -> NDArray[np.uint8]:
        """A `Verdict` for each of the scan's own readings, for showing. An unusable one is `OPEN`."""
        sensor, mount = self._settings.sensor, scan.mount
        beams = Beams(scan, sensor.min_range, sensor.max_range)
        found = np.full(len(scan.ranges), Verdict.OPEN, np.uint8)
        if beams.count:
            # Beams are sorted and merged, so each reading takes the verdict of the nearest in bearing.
            usable = np.isfinite(scan.angles) & (scan.ranges > sensor.min_range)
            bearings = (-1 if mount.upside_down else 1) * scan.angles[usable] + mount.yaw
            order = np.argsort(beams.angles)
            angles, verdicts = beams.angles[order], self._filter.judge.verdicts(beams, pose)[order]
            edges, start = (angles[1:] + angles[:-1]) / 2, (angles[0] + angles[-1] - math.tau) / 2
            found[usable] = verdicts[np.searchsorted(edges, (bearings - start) % math.tau + start)]
        return found

    def _step(self, travel: Belief, beams: Beams) -> None:
        state, jumps = self._filter, self._filter.jumps
        state.step(travel, beams)
        if not state.trust.trusted or state.jumps != jumps:
            self._drift.add_pose(None)
        elif not state.blind:
            self._drift.add_pose(state.belief)

    def _load(self, grid: OccupancyGrid, initial: Pose | None) -> None:
        hint = None if initial is None else _on_map(grid, initial)
        self._grid, self._filter = grid, MonteCarlo(grid, self._settings, self._rng)
        self._forget_travel()
        if hint is not None:
            self._filter.start_over(hint)


def _on_map(grid: OccupancyGrid, pose: Pose) -> Pose:
    x, y, theta = pose
    if not (math.isfinite(x + y + theta) and grid.contains(x, y)):
        xs, ys = grid.to_map([0, 0, grid.width, grid.width], [0, grid.height, 0, grid.height])
        raise InputError(
            f"the pose ({x:g}, {y:g}, {theta:g}) is outside the map, which spans x {xs.min():.1f} to "
            f"{xs.max():.1f} m and y {ys.min():.1f} to {ys.max():.1f} m; give a pose on it, or none"
        )
    return Pose(float(x), float(y), wrap(float(theta)))
