"""The likelihood field (Thrun, Burgard and Fox, 6.4). It casts no rays, so walls do not hide walls."""

from __future__ import annotations

import math

import numpy as np

from estimator.beams import Beams
from estimator.geometry import Floats
from estimator.settings import SensorSettings
from maps.field import DistanceField
from maps.support.native import address, kernel

_STEP = 0.002

_weigh_by_field = kernel("estimator", "weigh_by_field", "p pid pi pi p")


class LikelihoodField:
    def __init__(self, field: DistanceField, settings: SensorSettings) -> None:
        self._field, self._beams = field, settings.beams
        distances = np.arange(0, field.reach + _STEP, _STEP)
        hit = np.exp(-0.5 * (distances / settings.sigma_hit) ** 2) / (
            settings.sigma_hit * math.sqrt(math.tau)
        )
        # This model has no term for short readings, so they count as random ones.
        stray = settings.z_rand + settings.z_short
        density = (settings.z_hit * hit + stray / settings.max_range) / (settings.z_hit + stray)
        self._table = np.log(density).astype(np.float32)

    def weigh(self, poses: Floats, beams: Beams) -> Floats:
        """Each base pose's mean log-likelihood for a return."""
        found = np.empty(len(poses))
        table = self._table.ctypes.data, len(self._table), _STEP
        scan = beams.address, min(self._beams, beams.count)
        cloud = address(poses, float, len(poses), 3), len(poses)
        _weigh_by_field(self._field.address, *table, *scan, *cloud, found.ctypes.data)
        return found
