"""Refines a pose against the map. The prior keeps whatever the scan leaves free, as along a corridor."""

from __future__ import annotations

from estimator.beams import DIRECTIONS, Beams
from estimator.ekf import Belief
from estimator.models.gauss_newton import Job, Match
from estimator.settings import MatcherSettings
from maps.field import DistanceField
from maps.support.native import kernel

_OFFSET_RATE = 0.02

_match_scan = kernel("estimator", "match_scan", "p pi d s")


class Matcher:
    def __init__(self, field: DistanceField, settings: MatcherSettings) -> None:
        self._field = field
        sigma = max(settings.sigma, 0.6 * field.grid.resolution)
        self.job = Job(sigma, settings.sigma_per_metre, settings.worth)

    def learn_range_offset(self, match: Match) -> None:
        """Learns from a trusted match how far mapped walls lie behind the surfaces that the lidar sees.

        Mapping wears away the front of a wall, by up to half a cell, and a lidar may read long or short.
        Either would pull a forward-facing lidar's pose towards whatever it faces.
        """
        setback = self.job.setback - _OFFSET_RATE * match.overshoot
        if abs(setback) <= self._field.grid.resolution:
            self.job.setback = setback

    def match(self, beams: Beams, prior: Belief, capture: float, most: int = DIRECTIONS) -> Match:
        """Descends from the prior's mean, which may be `capture` metres off, on `most` beams."""
        self.job.prior = prior
        _match_scan(self._field.address, beams.address, most, capture, self.job)
        return self.job.answer()
