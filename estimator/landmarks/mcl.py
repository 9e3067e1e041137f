"""Monte Carlo localization among landmarks (Thrun, Burgard and Fox, 8.3), with or without an initial pose."""

from __future__ import annotations

import numpy as np

from estimator.ekf import Belief
from estimator.geometry import Floats, Pose, wrap
from estimator.landmarks import sighting
from estimator.landmarks.guesses import guesses
from estimator.landmarks.landmark_index import ANY, UNKNOWN_ID, LandmarkIndex, Rows
from estimator.landmarks.loss_detector import LossDetector
from estimator.landmarks.particles import Particles
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.sighting import mahalanobis, propagate
from estimator.mcl.resampling import effective_size, low_variance
from estimator.readings import Sightings
from estimator.settings import ParticleSettings
from maps.landmarks import LandmarkMap

_SEARCH_PARTICLES = 5000  # the cloud may grow to this while it is spread out
_CANDIDATES = 3  # landmarks tried for a sighting with no id
_SETTLED_METRES, _SETTLED_RADIANS = 0.5, 0.15
_SETTLED_FRAMES = 3
_STAGES = 5
_SURVIVORS = 0.2  # the least effective size that a stage may leave, as a share of the usual cloud
_BANDWIDTH = 0.6  # how far copies are scattered between stages, as a share of their cluster's spread


class LandmarkMcl:
    def __init__(
        self,
        index: LandmarkIndex,
        settings: LandmarkSettings,
        rng: np.random.Generator,
        initial: Belief | None = None,
    ) -> None:
        self._index, self._settings, self._rng = index, settings, rng
        self._surveyed = not index.map.covariances.any()
        fewest = settings.particle_count if settings.method == "mcl" else _SEARCH_PARTICLES // 10
        self._survivors = _SURVIVORS * fewest
        self._most = max(2 * fewest, _SEARCH_PARTICLES)
        self._cloud = Particles(ParticleSettings(min=fewest, max=self._most), rng)
        if initial is not None:
            self._cloud.sample_from(initial)
        self._found, self._good_frames = initial is not None, 0
        self._loss = LossDetector()
        self._seen_rows: set[int] = set()
        self._summary: Belief | None = None
        self.matched = 0.0

    @property
    def belief(self) -> Belief | None:
        """The heaviest cluster's mean, with the whole cloud's spread about it, to include other modes."""
        return self._mean_belief() if self._found else None

    @property
    def particles(self) -> Floats:
        return self._cloud.poses

    @property
    def landmarks(self) -> LandmarkMap:
        return self._index.map

    def move(self, step: Belief) -> None:
        poses = self._cloud.poses
        step.scatter(poses, self._rng)
        self._summary = None

    def observe(self, sightings: Sightings) -> None:
        named, cloud = self._index.named(sightings), self._cloud
        usable, self.matched = named[named != UNKNOWN_ID], 0.0
        if not usable.size:
            return
        if not len(cloud.poses):
            cloud.reset(self._guesses(sightings, self._most))
        elif self._loss.lost:
            cloud.resample(self._guesses(sightings, self._most // 2))
        else:
            cloud.resample()
        hits = self._correct(sightings, named)
        self._summary = None
        belief = self._mean_belief()  # which also counts the bins that size the next cloud
        explained = float(cloud.weights @ hits)
        self.matched = explained / len(sightings)
        self._loss.note(explained / len(usable), named)
        settled = belief.spread < _SETTLED_METRES and belief.tt < _SETTLED_RADIANS**2
        self._good_frames = self._good_frames + 1 if settled and not self._loss.failing else 0
        # One landmark leaves a circle of poses, on which the cloud converges by chance alone.
        self._seen_rows.update(usable.tolist())
        several = len(self._seen_rows) > 1 or ANY in self._seen_rows
        self._found |= several and self._good_frames >= _SETTLED_FRAMES

    def _guesses(self, sightings: Sightings, count: int) -> Floats:
        return guesses(self._index, sightings, self._settings, count, self._rng)

    def _correct(self, sightings: Sightings, named: Rows) -> Floats:
        """Weighs the cloud by the frame, and returns each particle's hits.

        A frame sharp enough to leave a handful of particles is taken in stages, whose powers add up to one.
        Resampling and scattering between them lets the cloud flow to the peak.
        """
        cloud, left = self._cloud, 1.0
        for stage in range(1, _STAGES + 1):
            scores, hits = self._weigh(sightings, named)
            power = left if stage == _STAGES else self._tempered_power(scores, left)
            cloud.weigh(power * scores, 1.0)
            if power == left:
                break
            left -= power
            count, spread = len(scores), cloud.heaviest_cluster().belief.covariance
            scatter = Belief(Pose(), _BANDWIDTH**2 * spread).sample(count, self._rng)
            poses = cloud.poses[low_variance(cloud.weights, count, self._rng)] + scatter
            poses[:, 2] = wrap(poses[:, 2])
            cloud.reset(poses)
        return hits

    def _tempered_power(self, scores: Floats, power: float) -> float:
        """Halves the power until enough particles would survive it."""
        for _ in range(6):
            weights = self._cloud.weights * np.exp(power * (scores - scores.max()))
            if effective_size(weights / weights.sum()) >= self._survivors:
                break
            power /= 2
        return power

    def _weigh(self, sightings: Sightings, named: Rows) -> tuple[Floats, Floats]:
        """Each particle's log-likelihood, and how many of the sightings it explains."""
        poses, mount, landmarks = self._cloud.poses[:, None], sightings.mount, self._index.map
        edge = self._settings.gate**2
        scores, hits = np.zeros(len(poses)), np.zeros(len(poses))
        for measurement, row in zip(sighting.measured(sightings), named.tolist(), strict=True):
            if row == UNKNOWN_ID:
                continue
            rows = np.array([[row]])
            if row == ANY:
                rows = self._index.nearest(sighting.placed(poses[:, 0], measurement, mount), _CANDIDATES)
            points = landmarks.positions[rows]
            spread = noise = np.diag(sighting.variances(measurement[0], self._settings))
            if not self._surveyed:
                by_point = sighting.jacobians(poses, points, mount)[1]
                spread = noise + propagate(by_point, landmarks.covariances[rows])
            errors = sighting.innovation(measurement, sighting.expected(poses, points, mount))
            distances, sizes = mahalanobis(errors, spread)
            likelihoods = np.exp(-0.5 * (distances + sizes - np.log(noise.diagonal()).sum()))
            # Drawing a landmark by its likelihood leaves the particle weighed by the sum over them all.
            sampled = self._settings.association == "sampled"
            likelihood = likelihoods.sum(1) if sampled else likelihoods.max(1)
            # An outlier counts as lying on the gate, so that it cannot wipe out the right particles.
            scores += np.log(likelihood + max(np.exp(-0.5 * edge), 1e-300))
            hits += distances.min(1) <= edge
        return scores, hits

    def _mean_belief(self) -> Belief:
        if self._summary is None:
            pose = self._cloud.heaviest_cluster().belief.pose
            errors = self._cloud.poses - pose
            errors[:, 2] = wrap(errors[:, 2])
            self._summary = Belief(pose, (errors.T * self._cloud.weights) @ errors)
        return self._summary
