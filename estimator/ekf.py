"""A Gaussian belief about a pose, and the extended Kalman filter's steps on it."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from estimator.geometry import Floats, Pose, wrap


@lru_cache(32)
def _diagonal(metres: float, radians: float) -> Floats:
    return np.array([[metres**2, 0, 0], [0, metres**2, 0], [0, 0, radians**2]], float)


def inverse(covariance: Floats) -> Floats:
    """Of a 3 × 3 one, written out: at that size, np.linalg is mostly overhead."""
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = covariance.tolist()
    a, b, c = yy * tt - yt * yt, xt * yt - xy * tt, xy * yt - xt * yy
    d, e, f = xx * tt - xt * xt, xy * xt - xx * yt, xx * yy - xy * xy
    k = 1 / (xx * a + xy * b + xt * c or math.inf)
    return np.array((k * a, k * b, k * c, k * b, k * d, k * e, k * c, k * e, k * f)).reshape(3, 3)


class Belief(NamedTuple):
    pose: Pose
    covariance: Floats

    @classmethod
    def around(cls, pose: Pose, metres: float, radians: float) -> Belief:
        return cls(pose, _diagonal(metres, radians).copy())

    def moved(self, step: Belief) -> Belief:
        """The prediction Σ' = F Σ Fᵀ + R Q Rᵀ. The step and its covariance Q are in the base frame."""
        before, after = self.pose, self.pose.compose(step.pose)
        dx, dy = after.x - before.x, after.y - before.y
        c, s = math.cos(before.theta), math.sin(before.theta)
        # Written out, since this runs at the odometry rate and 3 × 3 products in NumPy are mostly overhead.
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = self.covariance.tolist()
        (aa, ab, at), (_, bb, bt), (_, _, turn) = step.covariance.tolist()
        xx += dy * (dy * tt - 2 * xt) + c * c * aa - 2 * c * s * ab + s * s * bb
        yy += dx * (dx * tt + 2 * yt) + s * s * aa + 2 * c * s * ab + c * c * bb
        xy += dx * xt - dy * yt - dx * dy * tt + c * s * (aa - bb) + (c * c - s * s) * ab
        xt += c * at - s * bt - dy * tt
        yt += s * at + c * bt + dx * tt
        return Belief(after, np.array((xx, xy, xt, xy, yy, yt, xt, yt, tt + turn)).reshape(3, 3))

    def seen_from(self, pose: Pose) -> Belief:
        """This belief as a step from another pose, which is taken as exact."""
        c, s = math.cos(pose.theta), math.sin(pose.theta)
        turn: Floats = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
        return Belief(pose.step_to(self.pose), turn @ self.covariance @ turn.T)

    def offset_from(self, pose: Pose) -> Floats:
        """The mean minus `pose`, in the frame that both are given in."""
        x, y, theta = self.pose
        return np.array([x - pose.x, y - pose.y, wrap(theta - pose.theta)])

    def widened(self, metres: float, radians: float) -> Belief:
        return Belief(self.pose, self.covariance + _diagonal(metres, radians))

    @property
    def spread(self) -> float:
        """The position's standard deviation along its least certain direction."""
        (xx, xy, _), (_, yy, _), _ = self.covariance.tolist()
        return math.sqrt(max((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0.0))

    @property
    def nonlinear(self) -> bool:
        """Whether the heading is so uncertain that further travel would leave an error far from Gaussian."""
        return bool(self.covariance[2, 2] > 0.1**2)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        # One arc's covariance is singular, and rounding makes a long arc's indefinite.
        floor = max(1e-12, 1e-14 * float(self.covariance.trace()))
        root = np.linalg.cholesky(self.covariance + floor * np.eye(3))
        return np.asarray(self.pose + rng.standard_normal((count, 3)) @ root.T)


STILL = Belief.around(Pose(), 0.0, 0.0)
"""No motion, with no uncertainty."""
