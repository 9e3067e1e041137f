"""The odometry motion model (Thrun, Burgard and Fox, 5.4): a step is a turn, a straight line and a turn."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimator.ekf import Belief
from estimator.geometry import Floats, Pose, between, wrap
from estimator.settings import MotionSettings
from maps.grid import OCCUPIED, OccupancyGrid

_ON_THE_SPOT = 0.01  # metres; the direction of a shorter step is noise
_MIN_SIGMA = 1e-4
_REDRAWS = 8


class Legs(NamedTuple):
    first_turn: float
    distance: float
    """Negative in reverse, which the textbook would take for two half turns."""
    second_turn: float

    @classmethod
    def of(cls, step: Pose) -> Legs:
        sign = -1.0 if step.x < 0 else 1.0
        distance = math.hypot(step.x, step.y)
        first = math.atan2(sign * step.y, sign * step.x) if distance > 1e-9 else 0.0
        return cls(first, sign * distance, wrap(step.theta - first))


class OdometryMotion:
    def __init__(self, settings: MotionSettings, scale: float = 1.0) -> None:
        """Every standard deviation is `scale` times what the settings say."""
        self._settings, self._scale = settings, scale

    def sigmas(self, step: Pose) -> Legs:
        """The standard deviation of each leg."""
        return Legs(*map(math.sqrt, self._variances(step)))

    def _variances(self, step: Pose) -> tuple[float, float, float]:
        noise = self._settings
        distance, turn = math.hypot(step.x, step.y), abs(step.theta)
        if noise.alphas is None:
            # Variance grows linearly with travel, so the rate of readings does not matter.
            each_turn = (noise.turn_per_turn**2 * turn + noise.turn_per_metre**2 * distance) / 2
            variances = (
                each_turn,
                noise.drift_per_metre**2 * distance + noise.drift_per_turn**2 * turn,
                each_turn,
            )
        else:
            first, _, second = Legs.of(step) if distance > _ON_THE_SPOT else (0.0, 0.0, turn)
            a1, a2, a3, a4 = noise.alphas
            variances = (
                a1 * first**2 + a2 * distance**2,
                a3 * distance**2 + a4 * (first**2 + second**2),
                a1 * second**2 + a2 * distance**2,
            )
        (first, along, second), scale, least = variances, self._scale**2, _MIN_SIGMA**2
        return scale * first + least, scale * along + least, scale * second + least

    def sample(self, poses: Floats, step: Pose, rng: np.random.Generator) -> Floats:
        """Where each of `poses` might be after the wheels report `step`."""
        legs = rng.standard_normal((len(poses), 3))
        legs *= self.sigmas(step)
        legs += Legs.of(step)
        heading = poses[:, 2] + legs[:, 0]
        moved = poses.copy()
        moved[:, 0] += legs[:, 1] * np.cos(heading)
        moved[:, 1] += legs[:, 1] * np.sin(heading)
        moved[:, 2] = wrap(heading + legs[:, 2])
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
        legs, sigmas = Legs.of(step), self.sigmas(step)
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
        first, along, second = self._variances(step)
        x, y, _ = step
        # A base that turns on the spot may slide any way, so the line's noise is given to both axes.
        slide = (self._scale * self._settings.drift_per_turn) ** 2 * abs(step.theta)
        slide = along if (distance := math.hypot(x, y)) < _ON_THE_SPOT else slide
        c, s = (x / distance, y / distance) if distance > 1e-9 else (1.0, 0.0)
        xx, yy = c * c * along + s * s * slide + y * y * first, s * s * along + c * c * slide + x * x * first
        xy = c * s * (along - slide) - x * y * first
        rows = xx, xy, -y * first, xy, yy, x * first, -y * first, x * first, first + second
        return Belief(step, np.array(rows).reshape(3, 3))
