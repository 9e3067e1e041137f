"""Which landmarks of a given map a sighting may be, and how well each fits."""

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

ANY, STRANGER = -1, -2
"""In place of a row of the map: a sighting with no id, and one whose id the map lacks."""


class Atlas:
    """A map, indexed by id and by place."""

    def __init__(self, landmarks: LandmarkMap, settings: LandmarkSettings) -> None:
        if not len(landmarks):
            raise ValueError("the map has no landmarks")
        self.map, self._trusts_ids = landmarks, settings.trusts_ids
        self._row_of = {number: row for row, number in enumerate(landmarks.ids.tolist())}

    def named(self, sightings: Sightings) -> Rows:
        """Each sighting's row of the map, or ANY, or STRANGER."""
        if sightings.ids is None or not self._trusts_ids:
            return np.full(len(sightings), ANY, np.intp)
        rows = [
            ANY if number < 0 else self._row_of.get(number, STRANGER) for number in sightings.ids.tolist()
        ]
        return np.array(rows, np.intp)

    def nearest(self, points: Floats, count: int) -> Rows:
        """The rows of the `count` landmarks nearest each point, or of all if the map has fewer."""
        rows = self._tree.query(points, range(1, min(count, len(self.map)) + 1))[1]
        return np.asarray(rows, np.intp)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree  # slow to import, and sightings with ids never need it

        return cKDTree(self.map.positions)


def sandwich(jacobian: Floats, covariance: Floats) -> Floats:
    """J Σ Jᵀ."""
    return jacobian @ covariance @ jacobian.swapaxes(-1, -2)


def surprise(innovations: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The squared Mahalanobis distance of each innovation, and the log of its covariance's determinant."""
    a, b = innovations[..., 0], innovations[..., 1]
    aa, ab, bb = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    determinant = aa * bb - ab * ab
    return (bb * a * a - 2 * ab * a * b + aa * b * b) / determinant, np.log(determinant)
