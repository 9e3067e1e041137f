"""Refines a cluster's pose by scan matching, and measures the fit there. The particles never follow it."""

from __future__ import annotations

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from estimator.beams import DIRECTIONS, Beams
from estimator.ekf import Belief, blank_belief
from estimator.geometry import Placed, Pose
from estimator.mcl.clusters import Cluster
from estimator.models.fit import FitEvaluator, Verdict
from estimator.models.gauss_newton import Match
from estimator.models.matcher import Matcher
from estimator.settings import MatcherSettings
from maps.field import DistanceField
from maps.support.native import kernel

_ROUGH_BEAMS = 120  # enough for any cluster but the heaviest
_CLOUD_ERROR = 0.05, 0.02  # metres and radians: the sensor model sees no finer than this
_PLACE_ERROR = 0.3, 0.1  # of a pose from a search
_FROM_PLACE = 0.2  # metres that it may be off

_refine_pose = kernel("estimator", "refine_pose", "p pi sdd sd s")
_follow_cloud = kernel("estimator", "follow_cloud", "ss s", brief=True)


class Refiner:
    def __init__(self, field: DistanceField, settings: MatcherSettings) -> None:
        self._field, self.matcher, self.judge = field, Matcher(field, settings), FitEvaluator(field)

    def refine(self, cluster: Cluster, beams: Beams, step: Placed, *, roughly: bool = False) -> Match:
        """Sets `refined` and `fit`. The cluster has been moved by `step` since they were last set."""
        scan, job = (beams.address, _ROUGH_BEAMS if roughly else DIRECTIONS), self.matcher.job
        _refine_pose(self._field.address, *scan, cluster.cloud, *_CLOUD_ERROR, cluster.refined, step.x, job)
        match = job.answer()
        cluster.refined = match.belief
        cluster.fit = self.judge.judge(beams, cluster.refined)
        return match

    @staticmethod
    def follow_cloud(cluster: Cluster) -> None:
        """Draws the refined pose to the cloud's new mean, in whatever direction matching has left it free."""
        _follow_cloud(cluster.cloud.widened(*_CLOUD_ERROR), cluster.refined, refined := blank_belief())
        cluster.refined = refined

    def mapped_beams(self, cluster: Cluster, beams: Beams) -> NDArray[np.bool_]:
        """Those that end in known space from all over the cloud.

        The others would pull it back from the map's edge, to where they end on something mapped.
        """
        pose = cluster.refined.pose
        mapped = self.judge.verdicts(beams, pose) != Verdict.UNMAPPED
        if not mapped.all():
            cloud = cluster.cloud
            reach = cmath.rect(2 * cloud.spread, math.atan2(2 * cloud.xy, cloud.xx - cloud.yy) / 2)
            for way in reach, -reach:
                edge = Pose(pose.x + way.real, pose.y + way.imag, pose.theta)
                mapped &= self.judge.verdicts(beams, edge) != Verdict.UNMAPPED
        return np.asarray(mapped)

    def settle(self, place: Pose, beams: Beams) -> Belief:
        """A pose from a search, refined by scan matching."""
        prior = Belief.around(place, *_PLACE_ERROR)
        return self.matcher.match(beams, prior, _FROM_PLACE, most=_ROUGH_BEAMS).belief

    def cluster_at(self, found: Belief, beams: Beams) -> Cluster:
        cluster = Cluster(found.widened(*_CLOUD_ERROR), found, self.judge.judge(beams, found))
        cluster.count_fit()
        return cluster
