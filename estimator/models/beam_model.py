"""The beam model (Thrun, Burgard and Fox, 6.3), from a table, with expected ranges from a cache of rows.

A row is every direction's expected range from one spot. Its rays are cast when first needed. A tracking
cloud covers some dozens of spots, so a few megabytes do the work of a table of the whole map.
"""

from __future__ import annotations

import ctypes
import math

import numpy as np

from estimator.beams import DIRECTIONS, Beams
from estimator.geometry import Floats
from estimator.settings import SensorSettings
from maps.field import DistanceField
from maps.support.native import address, kernel, resident

_FINEST_PITCH = 0.05  # metres
_ROWS = 512
_FINEST_BIN = 0.05
_MAX_BINS = 800

_weigh_by_beams = kernel("estimator", "weigh_by_beams", "pp pi pi p")


class _Layout(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("table", "unit", "rows", "owners")),
        *((name, ctypes.c_int32) for name in ("row_count", "bins")),
        *((name, ctypes.c_double) for name in ("pitch", "bin_size", "rays_cast")),
    )


def pitch_for(settings: SensorSettings) -> float:
    """Metres between the spots that rays are cast from. Rounding to them adds 3 % to a range's variance."""
    return max(0.6 * settings.sigma_hit, _FINEST_PITCH)


def range_probabilities(settings: SensorSettings, max_range: float, bins: int) -> Floats:
    """P(measured bin | expected bin), measured down the rows. One more bin holds "nothing in range".

    Each of the four terms sums to one over the measurements, whatever is expected.
    """
    size = max_range / bins
    # The floor keeps a sharp setting from falling between the bins.
    bell = np.exp(-0.5 * (np.arange(-bins, bins + 1) * size / max(settings.sigma_hit, size / 2)) ** 2)
    # In place, since each of these is megabytes.
    mixture = np.lib.stride_tricks.sliding_window_view(bell, bins + 1)[::-1].copy()
    mixture[-1], mixture[:, -1] = 0, 0
    mixture[-1, -1] = 1
    mixture *= settings.z_hit / mixture.sum(0)
    short = np.exp(-settings.lambda_short * size * np.arange(bins))
    short_totals = np.append(short.cumsum(), short.sum())
    for measured in range(bins):
        mixture[measured, measured:] += settings.z_short * short[measured] / short_totals[measured:]
    mixture[:-1] += settings.z_rand / bins
    mixture[-1] += settings.z_max
    mixture /= settings.z_hit + settings.z_short + settings.z_max + settings.z_rand
    return np.asarray(mixture)


class BeamModel:
    def __init__(self, field: DistanceField, settings: SensorSettings) -> None:
        self._field, self._settings = field, settings
        angles = np.arange(DIRECTIONS) * (math.tau / DIRECTIONS)
        self._unit = np.column_stack([np.cos(angles), np.sin(angles)])
        self._rows = resident((_ROWS, 2 * DIRECTIONS), np.uint16)
        self._owners = resident((_ROWS, 2), np.int32)
        buffers = (array.ctypes.data for array in (self._unit, self._rows, self._owners))
        self._layout = _Layout(None, *buffers, _ROWS, 0, pitch_for(settings))
        self._tabulate(settings.max_range)  # now, so that the first step need not

    @property
    def cache_bytes(self) -> int:
        return self._rows.nbytes + self._owners.nbytes + self._table.nbytes

    @property
    def rays_cast(self) -> int:
        return int(self._layout.rays_cast)

    def weigh(self, poses: Floats, beams: Beams) -> Floats:
        """Each base pose's mean log-likelihood for a beam."""
        if not beams.count:
            return np.zeros(len(poses))
        if beams.max_range != self._max_range:
            self._tabulate(beams.max_range)
        found = np.empty(len(poses))
        scan = beams.address, min(self._settings.beams, beams.count)
        cloud = address(poses, float, len(poses), 3), len(poses)
        _weigh_by_beams(self._field.address, ctypes.addressof(self._layout), *scan, *cloud, found.ctypes.data)
        return found

    def _tabulate(self, max_range: float) -> None:
        if not math.isfinite(max_range):
            raise ValueError("the beam model needs beams with a finite max_range")
        bins = min(max(round(max_range / _FINEST_BIN), 2), _MAX_BINS)
        self._table = np.full((bins + 2, bins + 2), np.nan, np.float32)
        mixture = range_probabilities(self._settings, max_range, bins)
        np.log(np.maximum(mixture, 1e-30, out=mixture), out=self._table[1:, 1:])
        self._layout.table, self._layout.bins = self._table.ctypes.data, bins + 2
        self._layout.bin_size = max_range / bins
        self._rows[:] = 0
        self._max_range = max_range
