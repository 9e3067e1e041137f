"""The particles, in memory that is sized once."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator.ekf import Belief
from estimator.geometry import Floats, Pose
from estimator.mcl.resampling import effective_size, kld_size, low_variance
from estimator.settings import ParticleSettings
from maps.support.native import kernel, resident

_BIN = 0.25  # metres; with 10° of heading, the cell that both KLD sizing and clustering count in
_ROUGHENING = np.array([0.01, 0.01, 0.004])  # keeps copies of one particle apart while the robot stands
_INJECTED_WEIGHT = 1e-3  # relative to an old particle's, so that it must win over several scans

_heaviest_cluster = kernel("estimator", "heaviest_cluster", "ppi dd pi pp", "i")


class Cluster(NamedTuple):
    belief: Belief
    share: float
    """Of the cloud's weight."""


class Particles:
    def __init__(self, settings: ParticleSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._poses, self._weights = resident((settings.max, 3), float), resident(settings.max, float)
        self._bins = resident((_slots_for(settings.max), 3), float)
        self._homes, self._summary = resident(settings.max, np.int32), np.zeros(13)
        arrays = self._poses, self._weights, self._bins, self._homes, self._summary
        self._addresses = [array.ctypes.data for array in arrays]
        self._bins_in_use = 0
        self.poses, self.weights = self._poses[:0], self._weights[:0]

    def reset(self, poses: Floats) -> None:
        """Starts again with these, equally weighted."""
        count = len(poses)
        self.poses, self.weights = self._poses[:count], self._weights[:count]
        self.poses[:], self.weights[:] = poses, 1 / max(count, 1)

    def sample_from(self, belief: Belief) -> None:
        crowded = belief.spread > _BIN
        self.reset(belief.sample(self._settings.max if crowded else self._settings.min, self._rng))

    def weigh(self, per_beam: Floats, worth: float) -> float:
        """Multiplies in a scan that counts as `worth` beams. Returns the cloud's likelihood for one beam."""
        best = float(per_beam.max())
        weights = self.weights
        weights *= np.exp(worth * (per_beam - best))
        weights += 1e-300
        total = float(weights.sum())
        weights /= total
        return math.exp(best + math.log(total) / worth)

    def heaviest_cluster(self) -> Cluster:
        poses, weights, bins, homes, summary = self._addresses
        count = len(self.poses)
        self._bins_in_use = _heaviest_cluster(
            poses, weights, count, _BIN, 0.5 / count, bins, _slots_for(count), homes, summary
        )
        found = self._summary.copy()
        return Cluster(Belief(Pose(*found[:3].tolist()), found[3:12].reshape(3, 3)), float(found[12]))

    def resample(self, injected: Floats | None = None) -> None:
        """Draws the cloud again if the effective sample size is low, or to add `injected` particles."""
        settings = self._settings
        if injected is None and effective_size(self.weights) >= settings.resample_below * len(self.weights):
            return
        count = min(max(kld_size(self._bins_in_use, settings.kld_error), settings.min), settings.max)
        if injected is not None:
            room = settings.max - settings.min // 2
            if len(injected) > room:  # they come in the map's order, so the last must not be the ones cut
                injected = self._rng.choice(injected, room, replace=False)
            count = min(count, settings.max - len(injected))
        kept = self.poses.take(low_variance(self.weights, count, self._rng), axis=0)
        kept += self._rng.standard_normal((count, 3)) * _ROUGHENING
        if injected is None:
            self.reset(kept)
            return
        self.reset(np.vstack([kept, injected]))
        self.weights[count:] *= _INJECTED_WEIGHT
        self.weights /= self.weights.sum()


def _slots_for(count: int) -> int:
    return 1 << (count + count // 4).bit_length()
