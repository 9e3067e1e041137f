"""The particles, in memory that is sized once, as one cluster for each pose hypothesis.

Weights and resampling act within a cluster. Across clusters they would forget a light one, and let one of two
equal ones win by luck, so each has log-odds of its own instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from estimator.ekf import Belief, blank_belief
from estimator.geometry import Floats
from estimator.mcl.resampling import effective_size, kld_size, low_variance
from estimator.models.fit import NO_FIT, Fit
from estimator.settings import ParticleSettings
from maps.support.native import address, kernel, resident, start_of

_MAX_CLUSTERS = 20
_MINOR_SIZE = 50  # particles in each cluster but the heaviest
_LEAVING = -6.0  # the log-odds that a robot on the map has a whole view of unknown space
_BIN = 0.25, 0.17  # metres and radians: the cell that KLD sampling counts in

_reweigh = kernel("estimator", "reweigh", "pd i p", "d")
_describe_cloud = kernel("estimator", "describe_cloud", "ppi s")
_count_bins = kernel("estimator", "count_bins", "pi dd", "i")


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
        self._first_pose, self._first_weight = start_of(self._poses), start_of(self._weights)
        self._spans: list[tuple[int, int]] = []  # each cluster's first row, and its size

    def weigh(self, per_beam: Floats, worth: float) -> float:
        """Multiplies in a scan worth so many beams. Returns the first cluster's likelihood for one beam."""
        scores = address(per_beam, float, len(self.poses))
        likelihoods: list[float] = [
            _reweigh(scores + 8 * row, worth, size, self._first_weight + 8 * row) for row, size in self._spans
        ]
        return likelihoods[0]

    def describe(self, clusters: Sequence[Cluster]) -> None:
        """Sets each one's `cloud`. They are those of the last `resample`, in its order."""
        for cluster, span in zip(clusters, self._spans, strict=True):
            cluster.cloud = self._moments(*span)

    def resample(self, clusters: Sequence[Cluster]) -> None:
        """Keeps the particles of these clusters, heaviest first, and draws them for those that are new."""
        settings, rng = self._settings, self._rng
        if len(clusters) == len(self._spans) == 1 and clusters[0].rows is not None:
            degenerate = effective_size(self.weights) < settings.resample_below * len(self.weights)
            if not degenerate and (
                clusters[0].cloud.spread < _BIN[0] or self._wanted(clusters[0]) < 2 * len(self.poses)
            ):
                return
        rows = clusters[0].rows if clusters else None
        before = rows and self._moments(rows.start, rows.stop - rows.start)
        room = settings.max - _MINOR_SIZE * (len(clusters) - 1)
        sizes = [_MINOR_SIZE if i else min(self._wanted(cluster), room) for i, cluster in enumerate(clusters)]
        drawn = [
            cluster.cloud.sample(size, rng)
            if cluster.rows is None
            else self.poses[cluster.rows].take(low_variance(self.weights[cluster.rows], size, rng), 0)
            for cluster, size in zip(clusters, sizes, strict=True)
        ]
        self._spans = list(zip(accumulate(sizes, initial=0), sizes, strict=False))
        self.poses, self.weights = self._poses[: sum(sizes)], self._weights[: sum(sizes)]
        for cluster, (row, size), poses in zip(clusters, self._spans, drawn, strict=True):
            cluster.rows = slice(row, row + size)
            self.poses[cluster.rows], self.weights[cluster.rows] = poses, 1 / size
        if before:
            # The luck of the draw moves the mean, and along a corridor nothing would move it back.
            self.poses[: sizes[0]] += before.offset_from(self._moments(0, sizes[0]).pose)

    def _moments(self, row: int, size: int) -> Belief:
        _describe_cloud(
            self._first_pose + 24 * row, self._first_weight + 8 * row, size, cloud := blank_belief()
        )
        return cloud

    def _wanted(self, cluster: Cluster) -> int:
        settings = self._settings
        poses = (
            cluster.cloud.sample(settings.max, self._rng)
            if cluster.rows is None
            else self.poses[cluster.rows]
        )
        bins = _count_bins(start_of(poses), len(poses), *_BIN)
        return max(kld_size(bins, settings.kld_error), settings.min)
