"""Spinning lidars: when and where each beam points, and its noise."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from estimator.geometry import Floats, wrap


@dataclass(frozen=True, slots=True)
class Lidar:
    """The defaults are like an RPLIDAR A1's in its standard mode."""

    rate: float = 5.5
    """Turns a second."""
    points: int = 360
    jitter: float = 0.02
    """How far the count strays from sweep to sweep, as a share. With none, angles are even and fixed."""
    field_of_view: float = math.tau
    """Centred straight ahead, if it is less than a full turn."""
    clockwise: bool = True
    min_range: float = 0.15
    max_range: float = 12.0
    noise: float = 0.01
    """The σ of a range, as a share of it."""
    noise_floor: float = 0.003
    """The least σ, in metres."""
    invalid: float = 0.03
    """The share of beams that fail."""

    def beams(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """One sweep's angles, and each beam's time less that of the sweep's end."""
        count = max(1, round(self.points * (1 + self.jitter * rng.uniform(-1, 1))))
        slots = np.arange(count) + (rng.uniform(0, 0.5) + rng.uniform(0, 0.5, count) if self.jitter else 0.5)
        turned = slots * (self.field_of_view / count)
        angles = turned - (self.field_of_view / 2 if self.field_of_view < math.tau else 0.0)
        offsets = (turned - self.field_of_view) / (math.tau * self.rate)
        return wrap(-angles if self.clockwise else angles), offsets

    def measure(self, true: Floats, rng: np.random.Generator) -> Floats:
        """True ranges as the device reports them."""
        sigma = np.maximum(self.noise * np.minimum(true, self.max_range), self.noise_floor)
        ranges = true + sigma * rng.standard_normal(len(true))
        ranges[ranges > self.max_range] = np.inf
        ranges[(ranges < self.min_range) | (rng.random(len(true)) < self.invalid)] = np.nan
        return ranges


A1 = Lidar()
A1_BOOST = replace(A1, points=1450)
C1 = Lidar(rate=10.0, points=500, min_range=0.05, noise=0.002, noise_floor=0.01)
LD19 = Lidar(rate=10.0, points=450, min_range=0.02, noise=0.002, noise_floor=0.01)
X4 = Lidar(rate=7.0, points=714, min_range=0.12, max_range=10.0)
URG_04LX = Lidar(
    rate=10.0,
    points=682,
    jitter=0.0,
    field_of_view=682 * math.tau / 1024,
    clockwise=False,
    min_range=0.02,
    max_range=5.6,
    noise=0.005,
    noise_floor=0.005,
    invalid=0.01,
)
