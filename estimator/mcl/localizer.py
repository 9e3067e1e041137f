"""The localizer: readings go in, estimates come out, in memory that is fixed at the start."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimator.beams import Beams
from estimator.ekf import Belief
from estimator.estimate import JUMP, OFF_MAP, Estimate, Status, share_near, status_of
from estimator.frontend.base_estimator import BaseEstimator
from estimator.frontend.front_end import FrontEnd
from estimator.geometry import Floats, Pose, same_place, wrap
from estimator.mcl.changes import Changes
from estimator.mcl.filter import MonteCarlo
from estimator.mcl.status import (
    TRUSTED_FROM,
    TRUSTED_UNTIL,
    UNCHECKED,
    Masses,
    cluster_weight,
    global_belief,
    local_belief,
)
from estimator.models.fit import Verdict
from estimator.readings import Scan
from estimator.settings import LocalizerSettings
from maps.field import Cache, DistanceField, no_cache
from maps.grid import OccupancyGrid
from maps.mistakes import require_usable
from piloc.errors import InputError

_OVERRULED = 1.0, 0.6  # metres and radians; a smaller difference only refines an initial pose
_LOOKING = "looking all over the map"


class Localizer(BaseEstimator):
    """With no `initial` pose it finds the robot by itself. The same readings and seed give the same poses."""

    def __init__(
        self,
        grid: OccupancyGrid,
        settings: LocalizerSettings | None = None,
        rng: np.random.Generator | None = None,
        initial: Pose | None = None,
        *,
        cache: Cache = no_cache,
    ) -> None:
        self._cache = cache
        self._settings = settings = settings or LocalizerSettings()
        super().__init__(FrontEnd(settings))
        self._rng = rng or np.random.default_rng(0)
        self._belief: Belief | None = None  # at the last scan
        self._confidence: float | None = None
        self._hint: Pose | None = None  # the initial pose, moved along until one is trusted
        self._jumps, self._trusted = 0, False
        self._load(grid, initial)

    @property
    def particles(self) -> Floats:
        """The poses in use, as at the last scan."""
        return self._filter.poses

    @property
    def places(self) -> list[tuple[Pose, float]]:
        """Where the robot may be, with the probability of each, likeliest first."""
        posterior = self._filter.posterior
        shares = [cluster_weight(posterior, cluster) for cluster in posterior.clusters]
        scale = (self._masses.here + self._masses.other_clusters) / (sum(shares) or 1.0)
        return [
            (each.refined.pose, scale * share) for each, share in zip(posterior.clusters, shares, strict=True)
        ]

    @property
    def changes(self) -> Changes:
        """Where the place is no longer as the map has it."""
        return self._filter.change_record.changes

    def set_map(self, grid: OccupancyGrid, initial: Pose | None = None) -> None:
        jumps = self._jumps
        self._load(grid, initial)
        self._jumps = jumps + 1

    def set_pose(self, pose: Pose) -> None:
        """An initial pose, good to about 0.3 m and 10°. The next scans must confirm it."""
        self._reset(_on_map(self._grid, pose))

    def search(self) -> None:
        """Forgets the pose and looks for the robot all over the map."""
        self._reset(None)

    def add_scan(self, scan: Scan) -> Estimate:
        beams, motion = self._front_end.add_scan(scan)
        match = self._filter.step(motion, beams, self._front_end.intake.interval, trusted=self._trusted)
        before, self._blind, self._confidence = self._belief, beams is None, None
        self._assess()
        step = motion.step.pose
        jumped = bool(
            before and self._belief and not same_place(before.pose.compose(step), self._belief, JUMP, JUMP)
        )
        self._jumps += jumped
        if self._hint:
            self._follow_hint(self._hint.compose(step))
        if self._trusted and beams and match and not jumped:
            self._filter.change_record.add(scan.t, beams, match.belief)
        if jumped or not self._trusted or self._front_end.wheels is None:
            self._front_end.drift.add_pose(None)
        elif match is not None:
            self._front_end.drift.add_pose(match.belief)
            self._filter.refiner.matcher.learn_range_offset(match)
        return self.estimate_at(self._front_end.intake.last_scan)

    def estimate_at(self, t: float) -> Estimate:
        """The newest pose, with its status at time `t`."""
        trouble = self._front_end.intake.trouble(t, blind=self._blind)
        if self._belief is None:
            return Estimate(t, None, None, Status.SEARCHING, trouble or _LOOKING, 0.0, self._jumps)
        best = self._filter.posterior.clusters[0]
        trouble = trouble or (OFF_MAP if self._trusted and self._filter.off_map else "")
        belief = self._front_end.predict(self._belief, t)
        pose = belief.pose
        status = status_of(trusted=self._trusted, troubled=bool(trouble))
        reason = trouble or ("" if self._trusted else self._masses.reason(self._filter.posterior))
        if trouble or self._confidence is None:
            # A silent lidar leaves all the travel here, so the confidence falls while coasting.
            self._confidence = self._masses.here * share_near(self._front_end.predict(best.cloud, t), pose)
        confidence = self._confidence
        if (mounting := self._front_end.mounting).mistake and mounting.unplaced:
            status, reason, confidence = Status.SEARCHING, mounting.mistake, 0.0  # The pose is the lidar's.
        fit = 0.0 if self._blind else best.fit.on_walls
        return Estimate(t, pose, belief.covariance, status, reason, fit, self._jumps, confidence)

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
            angles, verdicts = beams.angles[order], self._filter.refiner.judge.verdicts(beams, pose)[order]
            edges, start = (angles[1:] + angles[:-1]) / 2, (angles[0] + angles[-1] - math.tau) / 2
            found[usable] = verdicts[np.searchsorted(edges, (bearings - start) % math.tau + start)]
        return found

    def _assess(self) -> None:
        posterior = self._filter.posterior
        if not posterior.clusters:
            return
        best, self._masses = posterior.clusters[0], Masses.of(posterior)
        self._confidence = confidence = self._masses.here * share_near(best.cloud, best.refined)
        if self._blind or self._filter.off_map:
            # Coasting goes on however far the covariance grows: nothing has contradicted the pose.
            self._trusted &= self._masses.here > TRUSTED_UNTIL
        elif not posterior.unchecked:
            self._trusted = confidence > (TRUSTED_UNTIL if self._trusted else TRUSTED_FROM)
        if self._trusted:
            posterior.establish()
        self._belief = (
            local_belief(best, self._grid)
            if self._trusted
            else global_belief(posterior, self._masses, self._grid)
        )

    def _follow_hint(self, hint: Pose) -> None:
        self._hint = hint
        if self._trusted and self._belief:
            self._hint, self.overruled = None, not same_place(hint, self._belief.pose, *_OVERRULED)

    def _load(self, grid: OccupancyGrid, initial: Pose | None) -> None:
        require_usable(grid)
        hint = None if initial is None else _on_map(grid, initial)
        self._grid = grid
        self._filter = MonteCarlo(DistanceField(grid, cache=self._cache), self._settings, self._rng)
        self._reset(hint)

    def _reset(self, hint: Pose | None) -> None:
        self._jumps += self._belief is not None
        self._filter.reset(hint)
        self._hint = hint
        self.overruled = False
        """Whether the first pose to be trusted was not the initial one."""
        self._belief = self._filter.posterior.clusters[0].cloud if hint else None
        self._masses, self._trusted, self._blind = UNCHECKED, False, False
        self._confidence = None
        if hint:
            self._front_end.forget_travel()


def _on_map(grid: OccupancyGrid, pose: Pose) -> Pose:
    x, y, theta = pose
    if not (math.isfinite(x + y + theta) and grid.contains(x, y)):
        xs, ys = grid.to_map([0, 0, grid.width, grid.width], [0, grid.height, 0, grid.height])
        raise InputError(
            f"the pose ({x:g}, {y:g}, {theta:g}) is outside the map, which spans x {xs.min():.1f} to "
            f"{xs.max():.1f} m and y {ys.min():.1f} to {ys.max():.1f} m; give a pose on it, or none"
        )
    return Pose(float(x), float(y), wrap(float(theta)))
