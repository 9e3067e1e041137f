"""Monte Carlo localization on one map (Thrun, Burgard and Fox, 8.3)."""

from __future__ import annotations

import math

import numpy as np

from estimator.beams import Beams
from estimator.ekf import STILL, Belief
from estimator.frontend.scan_odometry import Motion
from estimator.geometry import ORIGIN, Floats, Pose, compose, same_place
from estimator.mcl.changes import ChangeRecord
from estimator.mcl.clusters import Cluster, Particles
from estimator.mcl.posterior import Posterior
from estimator.mcl.recovery import BreakDetector, Recovery
from estimator.mcl.refinement import Refiner
from estimator.models.beam_model import BeamModel
from estimator.models.gauss_newton import Match
from estimator.models.likelihood_field import LikelihoodField
from estimator.models.odometry_motion import OdometryMotion
from estimator.settings import LocalizerSettings
from maps.field import DistanceField

_INITIAL_ERROR = 0.25, 0.15  # metres and radians
_UPDATE_AFTER = 0.15  # metres plus radians. Weighing much the same view again would collapse the cloud
_MERGED = 2.5  # updates that are made as one, while the pose is trusted and the map fits well
_RETRY_AFTER = 1.0  # seconds between updates for a robot that is parked and not found
_NEW_VIEW = 3.5  # metres after which a scan's fit counts as independent evidence
_MAP_STRETCH = 0.7  # of the wheels' noise: the front end's step is better than theirs, but no map is to scale
_ROUGHENING = 0.01, 0.004  # metres and radians that keep copies of a particle apart


class MonteCarlo:
    def __init__(self, field: DistanceField, settings: LocalizerSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._field = field
        self._motion = OdometryMotion(settings.motion, _MAP_STRETCH)
        model = BeamModel if settings.sensor.model == "beam" else LikelihoodField
        self._sensor, self.refiner = model(field, settings.sensor), Refiner(field, settings.matcher)
        self._recovery = Recovery(field, settings, self._sensor, self.refiner, rng)
        self.particles = Particles(settings.particles, rng)
        self.change_record = ChangeRecord(field)
        self.reset(None)

    @property
    def off_map(self) -> bool:
        """Whether the robot has driven out of the mapped area."""
        clusters = self.posterior.clusters
        return bool(clusters) and clusters[0].established and clusters[0].fit.off_map

    @property
    def poses(self) -> Floats:
        """The particles, taken on by the travel that they have yet to be updated for."""
        return compose(self.particles.poses, self._travel.pose)

    def reset(self, initial: Pose | None) -> None:
        belief = initial and Belief.around(initial, *_INITIAL_ERROR)
        self.posterior, self._breaks = Posterior(Cluster(belief, belief) if belief else None), BreakDetector()
        self.particles.resample(self.posterior.clusters)
        self._travel, self._waited = STILL, math.inf  # since the last update

    def step(self, motion: Motion, beams: Beams | None, seconds: float, *, trusted: bool) -> Match | None:
        """Takes a scan, or None if the lidar is blind. Returns how it matches at the heaviest cluster."""
        posterior, match, carried, left = self.posterior, None, 0.0, None
        self._travel, self._waited = self._travel.moved(motion.step), self._waited + seconds
        # Every scan moves and refines the estimate. The particles and the other clusters wait for an update.
        for best in posterior.clusters[:1]:
            best.move(motion.step)
            before = best.refined
            match = self.refiner.refine(best, beams, motion.step) if beams else None
            left = None if same_place(before, best.refined) else before.pose
            if carried := self._breaks.add(motion, match and best.fit):
                posterior.notice_break(carried)
        travel = self._travel
        owed = (math.hypot(travel.x, travel.y) + abs(travel.theta)) / _UPDATE_AFTER
        merged = _MERGED - (_MERGED - 1) * best.fit.poorness if trusted and owed > 1 else 1.0
        if owed > merged or (beams and (carried or left or self._is_due(trusted))):
            self._update(beams, trusted, left, min(max(owed, 1.0), merged))
        return match

    def _update(self, beams: Beams | None, trusted: bool, left: Pose | None, scans: float) -> None:
        """This scan stands for so many `scans`. `left` is where the refined pose was, if it just jumped."""
        posterior, retry = self.posterior, self._waited > _RETRY_AFTER
        travel, self._travel, self._waited = self._travel, STILL, 0.0
        self._predict(travel)
        if beams is not None and posterior.clusters:
            self._weigh(beams, scans)
        if self.off_map:
            posterior.clusters[0].count_fit()
            del posterior.clusters[1:]  # out there, a fit elsewhere is no evidence against this pose
        elif beams is not None:
            self._compare_clusters(beams, travel.pose)
            if left and self.particles.most_clusters > 1:
                posterior.split(self.refiner.cluster_at(self.refiner.settle(left, beams), beams))
            self._recovery.search(posterior, beams, trusted=trusted, retry=retry)
            posterior.prune(self.particles.most_clusters)
        self.particles.resample(posterior.clusters)

    def _is_due(self, trusted: bool) -> bool:
        """Whether a robot that has not moved has anything to gain from an update."""
        searching = self._recovery.is_due(self.posterior, trusted=trusted)
        return not self.off_map and (searching or (not trusted and self._waited > _RETRY_AFTER))

    def _predict(self, travel: Belief) -> None:
        poses, rng = self.particles.poses, self._rng
        if self._settings.motion.avoid_walls:
            moved = self._motion.sample_on_map(poses, travel.pose, rng, self._field.grid)
        else:
            moved = self._motion.sample(poses, travel.pose, rng)
        # Where the scans measured nothing, this makes up the rest of the wheels' noise.
        unmeasured = STILL.covering(travel.at(ORIGIN), 1 - _MAP_STRETCH**2).widened(*_ROUGHENING)
        poses[:] = moved
        unmeasured.scatter(poses, rng)
        for other in self.posterior.clusters[1:]:
            other.move(travel)

    def _weigh(self, beams: Beams, scans: float) -> None:
        poses, best, sensor = self.particles.poses, self.posterior.clusters[0], self._settings.sensor
        beams = beams.thinned(sensor.beams)
        mapped = self.refiner.mapped_beams(best, beams)
        share = np.count_nonzero(mapped) / len(mapped)
        if share == 1:
            per_beam = self._sensor.weigh(poses, beams)
        else:
            own = self._sensor.weigh(poses[best.rows], beams.subset(mapped)) * share
            per_beam = np.append(own, self._sensor.weigh(poses[len(own) :], beams))
        likelihood = self.particles.weigh(per_beam, scans * sensor.worth)
        if share:
            self._recovery.trend.add(likelihood ** (1 / share))
        self.particles.describe(self.posterior.clusters)
        self.refiner.follow_cloud(best)

    def _compare_clusters(self, beams: Beams, travel: Pose) -> None:
        for other in self.posterior.clusters[1:]:
            self.refiner.refine(other, beams, travel, roughly=True)
        self.posterior.add_evidence(_new_view_share(beams, travel))


def _new_view_share(beams: Beams, travel: Pose) -> float:
    """The share of a view that is new after this travel. Turning shows nothing new to an all-round lidar."""
    turned = abs(travel.theta) / math.pi * min(beams.widest_gap / math.pi, 1.0)
    return min(math.hypot(travel.x, travel.y) / _NEW_VIEW + turned, 1.0)
