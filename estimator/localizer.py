"""Monte Carlo localization in fixed memory: readings go in, estimates come out."""

from __future__ import annotations

import math

import numpy as np

from estimator.arbiter import Arbiter
from estimator.beam_model import BeamModel
from estimator.beams import Beams
from estimator.cloud import Cloud
from estimator.ekf import Belief
from estimator.estimate import Estimate, Status
from estimator.fit import Fit, FitJudge
from estimator.geometry import Floats, Pose, wrap
from estimator.intake import FEWEST_RETURNS, Intake
from estimator.likelihood_field import LikelihoodField
from estimator.matcher import Matcher
from estimator.odometry_motion import OdometryMotion
from estimator.places import PlaceIndex
from estimator.readings import Odometry, Scan
from estimator.recovery import LikelihoodTrend, UniformPoses
from estimator.rivals import BEATEN, Rival, Rivals, same_place
from estimator.settings import LocalizerSettings
from estimator.trust import Trust
from maps.errors import InputError
from maps.field import DistanceField
from maps.grid import OccupancyGrid

_HINT_SIGMAS = 0.25, 0.15
_LIDAR_SILENT = 0.6  # seconds
_STILL = Belief.around(Pose(), 0.0, 0.0)
P = dict(inj=0.3, q=0.85, cands=24, floor=0.12, floort=0.001)


class Localizer:
    """With no `initial` pose it finds the robot by itself. The same readings and seed give the same poses."""

    def __init__(
        self,
        grid: OccupancyGrid,
        settings: LocalizerSettings | None = None,
        rng: np.random.Generator | None = None,
        initial: Pose | None = None,
    ) -> None:
        self._settings = settings = settings or LocalizerSettings()
        self._rng = rng or np.random.default_rng(0)
        self._intake = Intake(settings.sensor, settings.matcher)
        self._motion = OdometryMotion(settings.motion)
        self._cloud = Cloud(settings.particles, self._rng)
        self._belief: Belief | None = None  # at the last scan
        self._travel = _STILL  # since the last scan
        self._jumps, self._last_scan = 0, -math.inf
        self.set_map(grid, initial)

    @property
    def particles(self) -> Floats:
        return self._cloud.poses

    @property
    def counters(self) -> dict[str, int]:
        return self._intake.counters

    def set_map(self, grid: OccupancyGrid, initial: Pose | None = None) -> None:
        if initial is not None:
            _check_on_map(grid, initial)
        settings = self._settings
        self._grid, self._field = grid, DistanceField(grid)
        field = self._field
        self._sensor = (BeamModel if settings.sensor.model == "beam" else LikelihoodField)(
            field, settings.sensor
        )
        self._matcher, self._judge = Matcher(field, settings.matcher), FitJudge(field)
        self._places = None
        if settings.recovery.source == "places":
            self._places = PlaceIndex(field, settings.recovery, settings.sensor.max_range)
        self._uniform = UniformPoses(field.grid)
        self._trend = LikelihoodTrend(settings.recovery)
        self._trust = Trust(self._places.slices if self._places else 1)
        self._rivals = Rivals(self._matcher, self._judge)
        self.search() if initial is None else self.set_pose(initial)

    def set_pose(self, pose: Pose) -> None:
        """A hint, good to about 0.3 m and 10°. It is checked against the next scans before it is trusted."""
        _check_on_map(self._grid, pose)
        self._start_over(Belief.around(Pose(pose[0], pose[1], wrap(pose[2])), *_HINT_SIGMAS))

    def search(self) -> None:
        """Forgets the pose and looks for the robot all over the map."""
        self._start_over(None)

    def add_odometry(self, odometry: Odometry) -> Estimate | None:
        """The pose carried on to this reading, or None if the reading adds nothing."""
        step = self._intake.add_odometry(odometry)
        if step is None:
            return None
        self._travel = self._travel.moved(self._motion.uncertain(step))
        return self.estimate_at(odometry.t)

    def add_scan(self, scan: Scan) -> Estimate:
        beams, step = self._intake.add_scan(scan)
        travel = self._motion.uncertain(step)
        if self._travel is not _STILL:
            travel, self._travel = self._travel.moved(travel), _STILL
        if math.isfinite(scan.t):
            self._last_scan = scan.t
        if beams is None or beams.returns < max(FEWEST_RETURNS, 0.05 * min(len(scan.ranges), 720)):
            self._coast(travel)
        else:
            self._step(travel, beams)
        return self.estimate_at(self._last_scan)

    def estimate_at(self, t: float) -> Estimate:
        """The newest pose, with the status that it deserves at time `t`."""
        silent = t - self._last_scan > _LIDAR_SILENT
        trouble = "the lidar is silent" if silent else "the lidar sees too little" if self._blind else ""
        if self._belief is None:
            return Estimate(
                t, None, None, Status.SEARCHING, trouble or "looking all over the map", 0.0, self._jumps
            )
        belief = self._belief if self._travel is _STILL else self._belief.moved(self._travel)
        # No number of scans averages away the map's own error.
        pose, covariance = belief.widened(P["floor"] * self._grid.resolution, P["floort"])
        status = (
            Status.SEARCHING if not self._trust.trusted else Status.COASTING if trouble else Status.TRACKING
        )
        return Estimate(
            t, pose, covariance, status, trouble or self._trust.reason, self._on_walls, self._jumps
        )

    def _start_over(self, belief: Belief | None) -> None:
        self._jumps += self._belief is not None
        self._belief, self._travel = belief, _STILL
        self._blind, self._on_walls = False, 0.0
        self._arbiter = Arbiter(self._matcher, self._motion)
        self._rivals.all.clear()
        self._trust.start_over(hinted=belief is not None)
        if belief is not None:
            self._cloud.gather_round(belief)
        else:
            count = self._settings.particles.max if self._uniform.possible else 0
            self._cloud.reset(self._uniform.draw(count, self._rng) if count else np.empty((0, 3)))

    def _coast(self, travel: Belief) -> None:
        self._blind, self._on_walls = True, 0.0
        self._rivals.coast(travel)
        if self._belief is not None:
            self._belief = self._belief.moved(travel)
            self._predict(travel.pose)

    def _step(self, travel: Belief, beams: Beams) -> None:
        if self._belief is None and not self._first_guess(beams):
            return
        assert self._belief is not None
        step, match, _ = self._arbiter.follow(self._belief, travel, beams)
        belief = match.belief
        parked = self._trust.trusted and travel.pose == _STILL.pose == step
        cluster = None
        if not parked:
            self._predict(step)
            self._trend.add(
                self._cloud.weigh(self._sensor.weigh(self._cloud.poses, beams), self._settings.sensor.worth)
            )
            cluster = self._cloud.heaviest_cluster().belief
            if (
                cluster.pose.distance_to(belief.pose) > 0.1
                or abs(wrap(cluster.pose.theta - belief.pose.theta)) > 0.04
            ):
                refined = self._matcher.match(beams, cluster.widened(0.05, 0.02), 0.1)
                if (
                    refined.cost + 8 < match.cost
                    and cluster.pose.distance_to(belief.pose) < 0.5 + 3 * belief.spread
                ):
                    belief = refined.belief
        fit = self._judge.judge(beams, belief.pose)
        self._blind = fit.covered
        if self._blind:
            belief = self._belief.moved(travel)
        self._belief = belief
        fit = self._contest(travel, beams, fit, cluster)
        if not self._blind:
            self._trust.weigh(fit, self._rivals.best_odds)
        self._on_walls = fit.on_walls
        if cluster is not None:
            self._resample(cluster, fit)

    def _predict(self, step: Pose) -> None:
        poses = self._cloud.poses
        if self._settings.motion.avoid_walls:
            poses[:] = self._motion.sample_on_map(poses, step, self._rng, self._field.grid)
        else:
            poses[:] = self._motion.sample(poses, step, self._rng)

    def _first_guess(self, beams: Beams) -> bool:
        if self._places is not None:
            found = self._places.search(beams, 1)
        elif len(poses := self._cloud.poses):
            found = [Pose(*poses[self._sensor.weigh(poses, beams).argmax()].tolist())]
        else:
            found = []
        if found:
            self._belief = Belief.around(found[0], *_HINT_SIGMAS)
            if self._places is not None:
                self._cloud.gather_round(self._belief)
        return bool(found)

    def _contest(self, travel: Belief, beams: Beams, fit: Fit, cluster: Belief | None) -> Fit:
        assert self._belief is not None
        rivals, trust = self._rivals, self._trust
        worried = fit.quality < P["q"] and (cluster is None or self._trend.injection > P["inj"])
        if trust.trusted and not worried and not rivals.all:
            return fit
        rivals.follow(travel, beams, fit)
        if self._places is None:
            rivals.admit([cluster.pose] if cluster else [], beams, fit, trust.head_start)
        elif not trust.trusted or (
            worried and self._rng.random() < max(self._trend.injection, 1 - fit.quality)
        ):
            rivals.admit(self._places.search(beams, P["cands"]), beams, fit, trust.head_start)
        rivals.prune(self._belief.pose, BEATEN if trust.trusted else -math.inf)
        if rivals.best_odds > (-BEATEN / 2 if trust.trusted else 1.0) and (
            not trust.trusted or rivals.all[0].fit.agreement > 0.75
        ):
            winner = rivals.promote(Rival(self._belief, fit, 0.0))
            self._belief, fit, self._blind = winner.belief, winner.fit, winner.fit.covered
            self._jumps += 1
            self._arbiter = Arbiter(self._matcher, self._motion)
            trust.start_over()
            self._trend.settle()
        return fit

    def _resample(self, cluster: Belief, fit: Fit) -> None:
        assert self._belief is not None
        belief, trusted = self._belief, self._trust.trusted
        if self._places is None and self._uniform.possible:
            share = self._trend.injection if trusted else max(self._trend.injection, 0.5)
            if count := self._rng.binomial(self._settings.particles.max, share):
                self._cloud.resample(self._uniform.draw(count, self._rng))
                return
        apart = (
            cluster.pose.distance_to(belief.pose) > 0.3 + 2 * belief.spread
            or abs(wrap(cluster.pose.theta - belief.pose.theta)) > 0.2
        )
        if apart and (not trusted or fit.quality > 0.7):
            self._cloud.gather_round(belief.widened(0.05, 0.02))
        else:
            self._cloud.resample()


def _check_on_map(grid: OccupancyGrid, pose: Pose) -> None:
    x, y, theta = pose
    if not (math.isfinite(x + y + theta) and grid.contains(x, y)):
        xs, ys = grid.to_map([0, 0, grid.width, grid.width], [0, grid.height, 0, grid.height])
        raise InputError(
            f"the pose ({x:g}, {y:g}, {theta:g}) is outside the map, which spans x {xs.min():.1f} to "
            f"{xs.max():.1f} m and y {ys.min():.1f} to {ys.max():.1f} m; give a pose on it, or none"
        )
