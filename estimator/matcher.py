"""Refines a pose against the map. The prior keeps whatever the scan leaves free, as along a corridor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimator.beams import DIRECTIONS, Beams
from estimator.ekf import Belief
from estimator.geometry import Pose
from estimator.settings import MatcherSettings
from maps.field import DistanceField
from maps.native import kernel

_SETBACK_RATE = 0.02

_match_scan = kernel("estimator", "match_scan", "p pi d p")


class Match(NamedTuple):
    belief: Belief
    misfit: float
    """From 0, when every return ends on a wall, to 1."""
    surprise: float
    """The squared Mahalanobis distance from the prior."""
    cost: float
    """The negative log-posterior, for choosing among matches of one scan."""
    overshoot: float
    """How far beyond their walls the returns end, on average, in metres."""


class Matcher:
    def __init__(self, field: DistanceField, settings: MatcherSettings) -> None:
        self._field = field
        sigma = max(settings.sigma, 0.6 * field.grid.resolution)
        self._job = np.zeros(32)  # laid out as Job in matcher.c
        self._job[:3] = sigma, settings.sigma_per_metre, settings.worth
        self._prior_covariance = self._job[7:16].reshape(3, 3)
        self._covariance = self._job[19:28].reshape(3, 3)
        self._address = self._job.ctypes.data

    def learn_setback(self, match: Match) -> None:
        """Learns from a trusted match how far mapped walls lie behind the surfaces that the lidar sees.

        Mapping wears away the front of a wall, by up to half a cell, and a lidar may read long or short.
        Either would pull a forward-facing lidar's pose towards whatever it faces.
        """
        limit = self._field.grid.resolution
        self._job[3] = min(max(float(self._job[3]) - _SETBACK_RATE * match.overshoot, -limit), limit)

    def match(
        self, beams: Beams, prior: Belief, capture: float, start: Pose | None = None, most: int = DIRECTIONS
    ) -> Match:
        """Descends from `start` or the prior's mean, which may be `capture` metres off, on `most` beams."""
        job = self._job
        job[4:7], job[16:19] = prior.pose, start or prior.pose
        self._prior_covariance[:] = prior.covariance
        _match_scan(self._field.address, beams.address, min(most, beams.count), capture, self._address)
        found = job.tolist()
        return Match(Belief(Pose(*found[16:19]), self._covariance.copy()), *found[28:])
