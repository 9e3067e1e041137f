"""A given map of landmarks, indexed once for all that look things up in it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats
from estimator.landmarks.settings import LandmarkSettings
from estimator.readings import Sightings
from maps.landmarks import LandmarkMap

Rows = NDArray[np.intp]

ANY, UNKNOWN_ID = -1, -2
"""In place of a row of the map: a sighting with no id, and one whose id the map lacks."""


class LandmarkIndex:
    def __init__(self, landmarks: LandmarkMap, settings: LandmarkSettings) -> None:
        if not len(landmarks):
            raise ValueError("the map has no landmarks")
        self.map, self._trusts_ids = landmarks, settings.trusts_ids
        self._row_of = {number: row for row, number in enumerate(landmarks.ids.tolist())}

    def named(self, sightings: Sightings) -> Rows:
        """Each sighting's row of the map, or ANY, or UNKNOWN_ID."""
        if sightings.ids is None or not self._trusts_ids:
            return np.full(len(sightings), ANY, np.intp)
        rows = [
            ANY if number < 0 else self._row_of.get(number, UNKNOWN_ID) for number in sightings.ids.tolist()
        ]
        return np.array(rows, np.intp)

    def nearest(self, points: Floats, count: int) -> Rows:
        """The rows of the `count` landmarks nearest each point, or of all if the map has fewer."""
        rows = self.tree.query(points, range(1, min(count, len(self.map)) + 1))[1]
        return np.asarray(rows, np.intp)

    def distances(self, points: Floats) -> Floats:
        """From each point to the nearest landmark."""
        return np.asarray(self.tree.query(points)[0])

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, and sightings with ids never need it

        return KDTree(self.map.positions)
