"""Augmented MCL (Thrun, Burgard and Fox, 8.3.5): when to look elsewhere, and what new clusters to offer."""

from __future__ import annotations

import math

import numpy as np

from estimator.beams import Beams
from estimator.frontend.scan_odometry import Motion
from estimator.mcl.clusters import Cluster
from estimator.mcl.place_set import PlaceSet
from estimator.mcl.places import PlaceIndex
from estimator.mcl.posterior import WRONG_POSE, Posterior
from estimator.mcl.refinement import Refiner
from estimator.mcl.uniform import UniformSearch
from estimator.models.beam_model import BeamModel
from estimator.models.fit import Fit
from estimator.models.likelihood_field import LikelihoodField
from estimator.settings import LocalizerSettings, RecoverySettings
from maps.field import DistanceField

SHORTLIST = 100
"""Places that a search returns."""
_ALWAYS_TRIED, _TURNS = 12, 4  # the best are always refined, and the others take turns over so many searches
_WORTH_A_SEARCH = -15.0  # the log-probability of being at a place that has not been found
_MISFIT_RISE, _RISE_WIDTH = 0.15, 0.02  # the rise in misfit that confirms a break, and how sharp that line is
_EXTREME = 0.6, 0.4  # a misfit by beams through walls that no flaw in a map explains, and where that ends
_CONFIRM_SCANS = 3  # scans
_SMOOTHING = 0.1  # a worse scan's share in the usual misfit. A better one has half, as after a new find
_BREAK_LIMITS = 1e-6, 0.9  # less is not worth an update; more is never sure, as lidars see nonsense at times


class Recovery:
    def __init__(
        self,
        field: DistanceField,
        settings: LocalizerSettings,
        sensor: BeamModel | LikelihoodField,
        refiner: Refiner,
        rng: np.random.Generator,
    ) -> None:
        self._refiner, self._rng, self._searches = refiner, rng, 0
        self._source = (
            PlaceIndex(field, settings.recovery, settings.sensor.max_range)
            if settings.recovery.source == "places"
            else UniformSearch(field.grid, sensor, rng)
        )
        self.trend = LikelihoodTrend(settings.recovery)

    def is_due(self, posterior: Posterior, *, trusted: bool) -> bool:
        """Whether the pose is uncertain, and another search of this view could help."""
        return self._can_search(posterior) and (not trusted or posterior.unfound > _WORTH_A_SEARCH)

    def search(self, posterior: Posterior, beams: Beams, *, trusted: bool, retry: bool) -> None:
        """Searches the next slice of the map if that is due, and otherwise with the injection probability."""
        # Where the scans fit well, no other place could fit much better.
        injection = self.trend.injection * (posterior.clusters[0].fit.poorness if posterior.clusters else 1.0)
        if (
            self.is_due(posterior, trusted=trusted)
            or (retry and not trusted)
            or (self._can_search(posterior) and self._rng.random() < injection)
        ):
            posterior.admit(self._new_clusters(beams, posterior.clusters), 1 / self._source.slices)

    def _can_search(self, posterior: Posterior) -> bool:
        return posterior.searches_left >= 1 / self._source.slices

    def _new_clusters(self, beams: Beams, old: list[Cluster]) -> list[Cluster]:
        known, clusters = PlaceSet[Cluster](), []
        for cluster in old:
            known.add(cluster.refined.pose, cluster)
        places = [place for place in self._source.search(beams, SHORTLIST) if not known.find(place)]
        self._searches += 1
        turn = self._searches // self._source.slices % _TURNS
        for place in places[:_ALWAYS_TRIED] + places[_ALWAYS_TRIED + turn :: _TURNS]:
            found = self._refiner.settle(place, beams)
            # A known cluster keeps its prior, so that finding it again does not reset it.
            if not known.find(pose := found.pose):
                clusters.append(cluster := self._refiner.cluster_at(found, beams))
                known.add(pose, cluster)
        return clusters


class BreakDetector:
    """Detects kidnapping, which changes the scene and spoils the fit. A crowd or a poor map does only one."""

    def __init__(self) -> None:
        self._usual_misfit, self._extreme_scans = 0.0, 0
        self._blind = self._off_map = False

    def add(self, motion: Motion, fit: Fit | None) -> float:
        """The probability that the robot was kidnapped. `fit` is the old pose's, or None if blind."""
        was_blind, self._blind = self._blind, fit is None
        if fit is None:
            return 0.0
        rise = fit.misfit - self._usual_misfit
        self._usual_misfit += rise * (_SMOOTHING if rise > 0 else 1 / 2)
        # Off the map there was no fit to spoil.
        spoilt = 1.0 if self._off_map else 1 / (1 + math.exp((_MISFIT_RISE - rise) / _RISE_WIDTH))
        self._off_map = fit.off_map
        lasting = self._extreme_scans >= _CONFIRM_SCANS
        self._extreme_scans = self._extreme_scans + 1 if fit.uncluttered.misfit > _EXTREME[lasting] else 0
        missed = self._extreme_scans == _CONFIRM_SCANS  # a break that the scans did not show
        carried = max(motion.carried * spoilt, math.exp(WRONG_POSE) * was_blind, float(missed))
        return min(carried, _BREAK_LIMITS[1]) if carried > _BREAK_LIMITS[0] else 0.0


class LikelihoodTrend:
    """A slow and a fast average of the likelihood for one beam."""

    def __init__(self, settings: RecoverySettings) -> None:
        self._settings = settings
        self._slow = self._fast = 0.0

    def add(self, likelihood: float) -> None:
        if not self._slow:
            self._slow = self._fast = likelihood
        self._slow += self._settings.alpha_slow * (likelihood - self._slow)
        self._fast += self._settings.alpha_fast * (likelihood - self._fast)

    @property
    def injection(self) -> float:
        """The textbook's share of new poses, which here is the probability of a search."""
        return max(0.0, 1 - self._fast / self._slow) if self._slow else 0.0
