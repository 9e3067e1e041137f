"""From the posterior to the reported confidence, covariance and reason."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator.ekf import Belief
from estimator.estimate import AMBIGUOUS, CHECKING, MISFIT, NOWHERE, RIGHT, UNPINNED
from estimator.geometry import same_place
from estimator.mcl.clusters import Cluster
from estimator.mcl.posterior import Posterior, log_sum
from maps.grid import OccupancyGrid

TRUSTED_FROM, TRUSTED_UNTIL = 0.93, 0.7
"""The confidence at which `tracking` starts, and at which it ends. The hysteresis keeps it steady."""
_MAP_ERROR = 0.12, 0.001  # cells and radians that no number of scans averages away


class Masses(NamedTuple):
    """The posterior's probability mass in each hypothesis. They add up to one."""

    here: float
    other_clusters: float
    unfound: float
    unmapped: float

    @classmethod
    def of(cls, posterior: Posterior) -> Masses:
        best, here, other_clusters = posterior.clusters[0], 1.0, 0.0
        for cluster in posterior.clusters[1:]:
            if same_place(cluster.refined, best.refined, *RIGHT):
                here += cluster_weight(posterior, cluster)
            else:
                other_clusters += cluster_weight(posterior, cluster)
        unfound = math.exp(min(posterior.hidden - best.odds, 50.0))
        unmapped = math.exp(min(posterior.elsewhere - best.odds, 50.0))
        total = here + other_clusters + unfound + unmapped
        return cls(here / total, other_clusters / total, unfound / total, unmapped / total)

    def reason(self, posterior: Posterior) -> str:
        """The main reason why the pose is not trusted."""
        if self.here > TRUSTED_FROM:
            return CHECKING if posterior.unchecked else UNPINNED
        fits = posterior.clusters[0].evidence > 0
        if self.unmapped > max(self.other_clusters, self.unfound):
            return CHECKING if fits else NOWHERE if self.unmapped > TRUSTED_FROM else MISFIT
        return AMBIGUOUS if self.other_clusters > self.unfound else CHECKING


UNCHECKED = Masses(0.0, 0.0, 1.0, 0.0)


def cluster_weight(posterior: Posterior, cluster: Cluster) -> float:
    """Its probability over that of the heaviest."""
    best = posterior.clusters[0]
    return math.exp((cluster.odds - best.odds) * (1.0 if best.established else posterior.temper))


def local_belief(cluster: Cluster, grid: OccupancyGrid) -> Belief:
    """The refined pose. The worse the map fits, the less the match is worth, and the more is the cloud's."""
    refined = cluster.refined.widened(_MAP_ERROR[0] * grid.resolution, _MAP_ERROR[1])
    return refined.covering(cluster.cloud, cluster.fit.poorness)


def global_belief(posterior: Posterior, masses: Masses, grid: OccupancyGrid) -> Belief:
    """The same pose, with a covariance that takes in every other place where the robot might be."""
    belief = local_belief(posterior.clusters[0], grid)
    total = log_sum([cluster.odds for cluster in posterior.clusters])
    for cluster in posterior.clusters:
        belief = belief.covering(cluster.cloud, math.exp(cluster.odds - total))
    anywhere = np.diag([grid.width * grid.resolution, grid.height * grid.resolution, math.tau]) ** 2 / 12
    return belief.covering(Belief(belief.pose, anywhere), masses.unfound + masses.unmapped)
