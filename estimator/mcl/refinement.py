"""Refines a cluster's pose by scan matching, and measures the fit there. The particles never follow it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimator.beams import DIRECTIONS, Beams
from estimator.ekf import Belief, inverse
from estimator.frontend.scan_odometry import jittered
from estimator.geometry import Pose, same_place, wrap
from estimator.mcl.clusters import Cluster
from estimator.models.fit import FitEvaluator, Verdict
from estimator.models.gauss_newton import Match
from estimator.models.matcher import Matcher
from estimator.settings import MatcherSettings
from maps.field import DistanceField

_ROUGH_BEAMS = 120  # enough for any cluster but the heaviest
_CLOUD_ERROR = 0.05, 0.02  # metres and radians: the sensor model sees no finer than this
_PLACE_ERROR = 0.3, 0.1  # of a pose from a search
_MAX_MAHALANOBIS = 7.0  # the squared Mahalanobis distance from its cloud that a refined pose may reach
_SAMPLING_NOISE = 0.25  # standard deviations by which a cloud's mean wanders from resampling alone
_SWITCH = 8.0  # log-odds by which a match from the cloud's mean must beat one from the last refined pose
_FROM_REFINED, _FROM_CLOUD, _FROM_PLACE = 0.08, 0.12, 0.2  # metres that each kind of start may be off


class Refiner:
    def __init__(self, field: DistanceField, settings: MatcherSettings) -> None:
        self.matcher, self.judge = Matcher(field, settings), FitEvaluator(field)

    def refine(self, cluster: Cluster, beams: Beams, step: Pose, *, roughly: bool = False) -> Match:
        """Sets `refined` and `fit`. The cluster has been moved by `step` since they were last set."""
        cloud, most = cluster.cloud.widened(*_CLOUD_ERROR), _ROUGH_BEAMS if roughly else DIRECTIONS
        offset, match = cloud.offset_from(cluster.refined.pose), None
        if offset.dot(inverse(cloud.covariance)).dot(offset) < _MAX_MAHALANOBIS:
            # The last refined pose has no sampling noise, so it is the better prior while it lasts.
            match = self.matcher.match(beams, jittered(cluster.refined, step), _FROM_REFINED, most=most)
        if match is None or not same_place(match.belief.pose, cloud.pose, *(2 * e for e in _CLOUD_ERROR)):
            from_cloud = self.matcher.match(beams, cloud, _FROM_CLOUD, most=most)
            match = from_cloud if match is None or from_cloud.cost + _SWITCH < match.cost else match
        cluster.refined, cluster.fit = match.belief, self.judge.judge(beams, match.belief.pose)
        return match

    @staticmethod
    def follow_cloud(cluster: Cluster) -> None:
        """Draws the refined pose to the cloud's new mean, in whatever direction matching has left it free."""
        pose, covariance = cluster.refined
        cloud = cluster.cloud.widened(*_CLOUD_ERROR)
        offset = cloud.offset_from(pose)
        scaled = inverse(covariance + cloud.covariance).dot(offset)
        excess = max(1 - _SAMPLING_NOISE / math.sqrt(offset @ scaled + 1e-12), 0.0)
        x, y, theta = (pose + excess * covariance @ scaled).tolist()
        cluster.refined = Belief(Pose(x, y, wrap(theta)), covariance)

    def mapped_beams(self, cluster: Cluster, beams: Beams) -> NDArray[np.bool_]:
        """Those that end in known space from all over the cloud.

        The others would pull it back from the map's edge, to where they end on something mapped.
        """
        pose = cluster.refined.pose
        mapped = self.judge.verdicts(beams, pose) != Verdict.UNMAPPED
        if not mapped.all():
            reach = 2 * cluster.cloud.spread * np.linalg.eigh(cluster.cloud.covariance[:2, :2])[1][:, 1]
            for x, y in (pose[:2] + reach).tolist(), (pose[:2] - reach).tolist():
                mapped &= self.judge.verdicts(beams, Pose(x, y, pose.theta)) != Verdict.UNMAPPED
        return np.asarray(mapped)

    def settle(self, place: Pose, beams: Beams) -> Belief:
        """A pose from a search, refined by scan matching."""
        prior = Belief.around(place, *_PLACE_ERROR)
        return self.matcher.match(beams, prior, _FROM_PLACE, most=_ROUGH_BEAMS).belief

    def cluster_at(self, found: Belief, beams: Beams) -> Cluster:
        cluster = Cluster(found.widened(*_CLOUD_ERROR), found, self.judge.judge(beams, found.pose))
        cluster.count_fit()
        return cluster
