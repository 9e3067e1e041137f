"""The particles, in memory that is sized once, as one cluster for each pose hypothesis.

Weights and resampling act within a cluster. Across clusters they would forget a light one, and let one of two
equal ones win by luck, so each has log-odds of its own instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimator.ekf import Belief
from estimator.geometry import Floats, Pose, wrap
from estimator.mcl.resampling import effective_size, kld_size, low_variance
from estimator.models.fit import NO_FIT, Fit
from estimator.settings import ParticleSettings
from maps.support.native import resident

_MAX_CLUSTERS = 20
_MINOR_SIZE = 50  # particles in each cluster but the heaviest
_LEAVING = -6.0  # the log-odds that a robot on the map has a whole view of unknown space
_BIN = np.array([0.25, 0.25, 0.17])  # metres and radians: the cell that KLD sampling counts in
_BIN_NUMBER = np.array([1, 1e4, 1e8])


@dataclass(slots=True, eq=False)
class Cluster:
    cloud: Belief
    """The particles' mean and covariance."""
    refined: Belief
    """That pose, refined by scan matching."""
    fit: Fit = NO_FIT
    evidence: float = 0.0
    """The log-likelihood ratio of the view at the last update."""
    prior: float = 0.0
    """Its log-probability from all earlier views."""
    established: bool = False
    """Whether it has been trusted, and has been the heaviest since."""
    rows: slice | None = None
    """Where its particles are, or None until they have been drawn."""

    @property
    def odds(self) -> float:
        return self.prior + self.evidence

    def count_fit(self) -> None:
        """Unknown cells do not count against an established pose. Others are penalised for them."""
        fit = self.fit
        if self.established and not fit.off_map:
            self.evidence = fit.evidence / fit.mapped
        else:
            self.evidence = fit.evidence + (0.0 if self.established else _LEAVING * (1 - fit.mapped))

    def move(self, step: Belief) -> None:
        self.cloud, self.refined = self.cloud.moved(step), self.refined.moved(step)


class Particles:
    def __init__(self, settings: ParticleSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._poses, self._weights = resident((settings.max, 3), float), resident(settings.max, float)
        self.poses, self.weights = self._poses[:0], self._weights[:0]
        self.most_clusters = min(1 + settings.max // 2 // _MINOR_SIZE, _MAX_CLUSTERS)
        self._starts, self._sizes = np.zeros(0, np.intp), np.zeros(0, np.intp)

    def weigh(self, per_beam: Floats, worth: float) -> float:
        """Multiplies in a scan worth so many beams. Returns the first cluster's likelihood for one beam."""
        best = np.maximum.reduceat(per_beam, self._starts)
        self.weights *= np.exp(worth * (per_beam - best.repeat(self._sizes)))
        self.weights += 1e-300
        totals = np.add.reduceat(self.weights, self._starts)
        self.weights /= totals.repeat(self._sizes)
        return float(np.exp(best[0] + np.log(totals[0]) / worth))

    def describe(self, clusters: Sequence[Cluster]) -> None:
        """Sets each one's `cloud`. They are those of the last `resample`, in its order."""
        # Moments are taken about a member, which keeps them exact far from the origin and across ±π.
        about = self.poses[self._starts]
        offsets = self.poses - about.repeat(self._sizes, 0)
        offsets[:, 2] = wrap(offsets[:, 2])
        weighted = offsets * self.weights[:, None]
        means = np.add.reduceat(weighted, self._starts)
        for cluster, mean, (x, y, theta) in zip(clusters, means, (about + means).tolist(), strict=True):
            covariance = weighted[cluster.rows].T @ offsets[cluster.rows] - mean[:, None] * mean
            cluster.cloud = Belief(Pose(x, y, wrap(theta)), covariance)

    def resample(self, clusters: Sequence[Cluster]) -> None:
        """Keeps the particles of these clusters, heaviest first, and draws them for those that are new."""
        settings, rng = self._settings, self._rng
        if len(clusters) == len(self._sizes) == 1 and clusters[0].rows is not None:
            degenerate = effective_size(self.weights) < settings.resample_below * len(self.weights)
            if not degenerate and (
                clusters[0].cloud.spread < _BIN[0] or self._wanted(clusters[0]) < 2 * len(self.poses)
            ):
                return
        room = settings.max - _MINOR_SIZE * (len(clusters) - 1)
        sizes = [_MINOR_SIZE if i else min(self._wanted(cluster), room) for i, cluster in enumerate(clusters)]
        drawn = [
            cluster.cloud.sample(size, rng)
            if cluster.rows is None
            else self.poses[cluster.rows][low_variance(self.weights[cluster.rows], size, rng)]
            for cluster, size in zip(clusters, sizes, strict=True)
        ]
        self._sizes = np.array(sizes, np.intp)
        self._starts = self._sizes.cumsum() - self._sizes
        self.poses, self.weights = self._poses[: sum(sizes)], self._weights[: sum(sizes)]
        for cluster, start, poses in zip(clusters, self._starts.tolist(), drawn, strict=True):
            cluster.rows = slice(start, start + len(poses))
            self.poses[cluster.rows], self.weights[cluster.rows] = poses, 1 / len(poses)

    def _wanted(self, cluster: Cluster) -> int:
        settings = self._settings
        poses = (
            cluster.cloud.sample(settings.max, self._rng)
            if cluster.rows is None
            else self.poses[cluster.rows]
        )
        bins = len(set(np.floor(poses / _BIN).dot(_BIN_NUMBER).tolist()))
        return max(kld_size(bins, settings.kld_error), settings.min)
