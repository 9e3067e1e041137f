"""The range and bearing model (Thrun, Burgard and Fox, 6.6), for a sensor mounted anywhere on the base.

Everything broadcasts. The last axis of `poses` is the base's x, y and theta, of `points` x and y, and of a
measurement its range and bearing.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator.geometry import Floats, wrap
from estimator.landmarks.settings import LandmarkSettings
from estimator.readings import Mount, Sightings

_NEAREST = 1e-6  # metres; a point on the sensor itself has no bearing


def measured(sightings: Sightings) -> Floats:
    """A range and a bearing in each row, as the sensor would give them if it stood upright."""
    sign = -1.0 if sightings.mount.upside_down else 1.0
    return np.stack([sightings.ranges, sign * sightings.bearings], -1)


def variances(ranges: ArrayLike, settings: LandmarkSettings) -> Floats:
    """The diagonal of Q for sightings at these ranges."""
    sigma = settings.range_sigma + settings.range_sigma_per_metre * np.asarray(ranges, float)
    return np.stack([sigma**2, np.full_like(sigma, settings.bearing_sigma**2)], -1)


def expected(poses: ArrayLike, points: ArrayLike, mount: Mount) -> Floats:
    """What a perfect sensor measures."""
    x, y, heading = _sensor(poses, mount)
    points = np.asarray(points, float)
    dx, dy = points[..., 0] - x, points[..., 1] - y
    return np.stack([np.hypot(dx, dy), wrap(np.arctan2(dy, dx) - heading)], -1)


def innovation(measurements: ArrayLike, expectations: ArrayLike) -> Floats:
    difference: Floats = np.subtract(measurements, expectations, dtype=float)
    difference[..., 1] = wrap(difference[..., 1])
    return difference


def jacobians(poses: ArrayLike, points: ArrayLike, mount: Mount) -> tuple[Floats, Floats]:
    """The derivatives of `expected`: 2 × 3 by the base's pose, and 2 × 2 by the point."""
    poses, points = np.asarray(poses, float), np.asarray(points, float)
    x, y, _ = _sensor(poses, mount)
    dx, dy = points[..., 0] - x, points[..., 1] - y
    square = np.maximum(dx * dx + dy * dy, _NEAREST**2)
    distance = np.sqrt(square)
    by_point = np.empty((*dx.shape, 2, 2))
    by_point[..., 0, 0], by_point[..., 0, 1] = dx / distance, dy / distance
    by_point[..., 1, 0], by_point[..., 1, 1] = -dy / square, dx / square
    by_pose = np.empty((*dx.shape, 2, 3))
    by_pose[..., :2] = -by_point
    # To the sensor, a turn of the base is the point swinging the other way about the base.
    arm = points - poses[..., :2]
    by_pose[..., 2] = by_point[..., 0] * arm[..., 1, None] - by_point[..., 1] * arm[..., 0, None]
    return by_pose, by_point


def placed(poses: ArrayLike, measurements: ArrayLike, mount: Mount) -> Floats:
    """The points that were measured: the inverse of `expected`."""
    x, y, heading = _sensor(poses, mount)
    measurements = np.asarray(measurements, float)
    distance, direction = measurements[..., 0], heading + measurements[..., 1]
    return np.stack([x + distance * np.cos(direction), y + distance * np.sin(direction)], -1)


def propagate(jacobian: Floats, covariance: Floats) -> Floats:
    """J Σ Jᵀ."""
    return jacobian @ covariance @ jacobian.swapaxes(-1, -2)


def mahalanobis(innovations: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The squared Mahalanobis distance of each innovation, and the log of its covariance's determinant."""
    a, b = innovations[..., 0], innovations[..., 1]
    aa, ab, bb = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    determinant = aa * bb - ab * ab
    return (bb * a * a - 2 * ab * a * b + aa * b * b) / determinant, np.log(determinant)


def in_view(expectations: Floats, settings: LandmarkSettings) -> NDArray[np.bool_]:
    """Whether landmarks at these ranges and bearings should be seen."""
    half = min(settings.field_of_view / 2, math.pi)
    return (expectations[..., 0] <= settings.reach) & (abs(expectations[..., 1]) <= half)


def unhidden(expectations: Floats, sightings: Sightings) -> NDArray[np.bool_]:
    """Whether nothing that the sensor knows of stood before landmarks at these ranges and bearings."""
    if (clear := sightings.clear) is None:
        return np.ones(expectations.shape[:-1], bool)
    sectors = ((expectations[..., 1] / math.tau + 0.5) * len(clear)).astype(int) % len(clear)
    return np.asarray(expectations[..., 0] < clear[sectors])


def _sensor(poses: ArrayLike, mount: Mount) -> tuple[Floats, Floats, Floats]:
    poses = np.asarray(poses, float)
    c, s = np.cos(poses[..., 2]), np.sin(poses[..., 2])
    x, y = poses[..., 0] + c * mount.x - s * mount.y, poses[..., 1] + s * mount.x + c * mount.y
    return x, y, poses[..., 2] + mount.yaw
