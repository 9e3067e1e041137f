"""Matches sightings without ids to a map: how well a pose explains them, and which poses could."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats, Pose
from estimator.landmarks.landmark_index import LandmarkIndex
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.sighting import expected, in_view, measured, placed, unhidden
from estimator.readings import Sightings

_TOLERANCE = 0.2, 0.03  # metres, and metres for each metre of range, between a sighting and its landmark
_PAIR_TOLERANCE = 0.15  # metres
_NEIGHBOURS = 8  # that each landmark is paired with
_ANCHORS = 4  # pairs of sightings that are looked up, since any one may hold a passer-by
_FILTER_SIGHTINGS = 8  # the nearest sightings, which filter the poses before those are scored in full
_EXPECTED = 16  # the nearest landmarks, which may count as missed
_MAX_PLACES = 2000
_BATCH = 10_000  # poses filtered at once, which bounds the memory
_ANCHORED = 3  # matches that one wrong pose seldom has by chance
_PASSERS_BY = 2


class Fits(NamedTuple):
    """Counts for each of some poses."""

    poses: Floats
    matched: NDArray[np.intp]
    stray: NDArray[np.intp]
    """Sightings of no landmark."""
    missed: NDArray[np.intp]
    """Landmarks that the sensor looked straight through."""
    near_stray: NDArray[np.intp]
    """Unmatched sightings within half the reach, which the map's edge cannot explain."""

    @property
    def scores(self) -> Floats:
        """An unmatched sighting may be a passer-by, so it counts for less."""
        return np.asarray(self.matched - self.missed - self.stray / 2)

    @property
    def lenient_scores(self) -> Floats:
        """For a pose that has fitted well so far: it may stand among people, or look out beyond the map."""
        strays = np.where(self.matched >= _ANCHORED, self.near_stray, self.stray)
        return np.asarray(self.matched - self.missed - np.maximum(strays - _PASSERS_BY, 0) / 2)


class Constellations:
    def __init__(self, index: LandmarkIndex, settings: LandmarkSettings) -> None:
        self._settings, self._positions, self._tree = settings, index.map.positions, index.tree
        lengths, others = self._tree.query(self._positions, np.arange(2, _NEIGHBOURS + 2))
        order = lengths.argsort(None)[: np.isfinite(lengths).sum()]
        self._lengths, self._pairs = lengths.ravel()[order], (order // _NEIGHBOURS, others.ravel()[order])

    def judge(self, poses: Floats, sightings: Sightings) -> Fits:
        matches = self._matches(poses, measured(sightings), sightings)
        ranks = np.arange(min(_EXPECTED, len(self._positions))) + 1
        near = self._tree.query(poses[:, :2], ranks)[1]
        places = expected(poses[:, None], self._positions[near], sightings.mount)
        due = in_view(places, self._settings) & unhidden(places, sightings)
        matched = (matches >= 0).sum(1)
        missed = (due & (near[:, :, None] != matches[:, None]).all(2)).sum(1)
        near_stray = ((matches < 0) & (sightings.ranges < self._settings.reach / 2)).sum(1)
        return Fits(poses, matched, len(sightings) - matched, missed, near_stray)

    def search(self, sightings: Sightings, preferred: Pose | None = None) -> Fits:
        """The likely poses all over the map. Among equals, those nearest to a `preferred` are kept."""
        nearest = measured(sightings)[sightings.ranges.argsort()[:_FILTER_SIGHTINGS]]
        poses = self._guesses(placed(Pose(), nearest, sightings.mount) @ (1, 1j))
        poses = poses[np.hypot(*(poses[:, :2] - (preferred or Pose())[:2]).T).argsort(kind="stable")]
        votes = np.zeros(0, int)
        # An orchard fits at every tree. Once enough near places are perfect, no further one would be kept.
        while len(votes) < len(poses) and np.count_nonzero(votes == len(nearest)) < _MAX_PLACES:
            batch = poses[len(votes) : len(votes) + _BATCH]
            votes = np.append(votes, (self._matches(batch, nearest, sightings) >= 0).sum(1))
        best = (-votes).argsort(kind="stable")[:_MAX_PLACES]
        return self.judge(poses[best[votes[best] >= votes.max(initial=0) - 3]], sightings)

    def _guesses(self, seen: NDArray[Any]) -> Floats:
        """Each pose that lays two neighbouring sightings, as x + iy, on two landmarks as far apart."""
        apart = abs(seen[:, None] - seen) + np.diag(np.full(len(seen), np.inf))
        anchors = {(min(a, b), max(a, b)) for a, row in enumerate(apart[:_ANCHORS]) for b in [row.argmin()]}
        guesses = [np.empty((0, 3))]
        for a, b in sorted(anchors):
            like = slice(*self._lengths.searchsorted(apart[a, b] + np.array([-1, 1]) * _PAIR_TOLERANCE))
            one, other = (self._positions[ends[like]] @ (1, 1j) for ends in self._pairs)
            turn = np.angle((other - one) * np.conj(seen[b] - seen[a]))
            place = (one + other - np.exp(1j * turn) * (seen[a] + seen[b])) / 2
            guesses.append(np.column_stack([place.real, place.imag, turn]))
        return np.concatenate(guesses)

    def _matches(self, poses: Floats, measurements: Floats, sightings: Sightings) -> NDArray[np.intp]:
        """For each pose and sighting, the landmark that it falls on, or -1."""
        tolerances = _TOLERANCE[0] + _TOLERANCE[1] * measurements[:, 0]
        points = placed(poses[:, None], measurements, sightings.mount)
        distances, found = self._tree.query(points, distance_upper_bound=tolerances.max(initial=0))
        return np.where(distances < tolerances, found, -1)
