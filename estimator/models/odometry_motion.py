"""The odometry motion model (Thrun, Burgard and Fox, 5.4): a step is a turn, a straight line and a turn."""

from __future__ import annotations

import ctypes
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimator.ekf import Belief, blank_belief
from estimator.geometry import Floats, Pose, between, wrap
from estimator.settings import MotionSettings
from maps.grid import OCCUPIED, OccupancyGrid
from maps.support.native import address, kernel, start_of

_REDRAWS = 8
_OPPOSITE = np.array([[1.0], [-1.0]])

_split_step = kernel("estimator", "split_step", "s ddd p", brief=True)
_sample_steps = kernel("estimator", "sample_steps", "s ddd pi p")
_linearise_step = kernel("estimator", "linearise_step", "s ddd s", brief=True)


class Legs(NamedTuple):
    first_turn: float
    distance: float
    """Negative in reverse, which the textbook would take for two half turns."""
    second_turn: float


class _Noise(ctypes.Structure):
    _fields_ = (
        ("rates", ctypes.c_double * 4),
        ("alphas", ctypes.c_double * 4),
        ("scale", ctypes.c_double),
        ("as_alphas", ctypes.c_int32),
    )


class OdometryMotion:
    def __init__(self, settings: MotionSettings, scale: float = 1.0) -> None:
        """Every standard deviation is `scale` times what the settings say."""
        rates = (
            settings.drift_per_metre,
            settings.drift_per_turn,
            settings.turn_per_metre,
            settings.turn_per_turn,
        )
        self._noise = _Noise(rates, tuple(settings.alphas or ()), scale, settings.alphas is not None)

    def legs(self, step: Pose) -> tuple[Legs, Legs]:
        """The step's legs, and the standard deviation of each."""
        _split_step(self._noise, *step, found := (ctypes.c_double * 6)())
        return Legs(*found[:3]), Legs(*found[3:])

    def sample(self, poses: Floats, step: Pose, rng: np.random.Generator) -> Floats:
        """Where each of `poses` might be after the wheels report `step`."""
        moved, count = np.array(poses, float, order="C"), len(poses)
        # Antithetic pairs: neighbours are often copies of one particle, and so keep their mean.
        noise = rng.standard_normal(((count + 1) // 2, 1, 3)) * _OPPOSITE
        _sample_steps(self._noise, *step, start_of(noise), count, address(moved, float, count, 3))
        return moved

    def sample_on_map(
        self, poses: Floats, step: Pose, rng: np.random.Generator, grid: OccupancyGrid
    ) -> Floats:
        """`sample`, drawing again for those that end in a wall. A few tries only: a door may have opened."""
        moved, stuck = self.sample(poses, step, rng), np.arange(len(poses))
        for _ in range(_REDRAWS):
            stuck = stuck[grid.at(moved[stuck, 0], moved[stuck, 1]) == OCCUPIED]
            if not stuck.size:
                break
            moved[stuck] = self.sample(poses[stuck], step, rng)
        return moved

    def density(
        self, before: ArrayLike, after: ArrayLike, step: Pose, grid: OccupancyGrid | None = None
    ) -> Floats:
        """The density of the legs that join `before` to `after`. With a grid, it is zero inside walls."""
        legs, sigmas = self.legs(step)
        x, y, turn = np.moveaxis(between(before, after), -1, 0)
        # Of the two ways to drive there, forwards and backwards, take the one that turns as reported.
        c, s = math.cos(legs.first_turn), math.sin(legs.first_turn)
        sign = np.where(c * x + s * y < 0, -1.0, 1.0)
        first = np.arctan2(sign * (c * y - s * x), sign * (c * x + s * y))
        errors = first, sign * np.hypot(x, y) - legs.distance, wrap(turn - step.theta - first)
        exponent = sum((error / sigma) ** 2 for error, sigma in zip(errors, sigmas, strict=True))
        density = np.exp(-0.5 * exponent) / (math.tau**1.5 * math.prod(sigmas))
        if grid is not None:
            end = np.asarray(after, float)
            density = density * (grid.at(end[..., 0], end[..., 1]) != OCCUPIED)
        return np.asarray(density)

    def uncertain(self, step: Pose) -> Belief:
        """The step with its covariance, to first order, for the EKF."""
        _linearise_step(self._noise, *step, belief := blank_belief())
        return belief
