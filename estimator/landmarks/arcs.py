"""Controls as steps, with the covariance A M Aᵀ that the filters predict by.

The arc is `VelocityMotion`'s, but not the noise: the textbook's alphas depend on the rate of the controls.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import Floats
from estimator.landmarks.settings import LandmarkSettings
from estimator.models.velocity_motion import advance

_STRAIGHT = 1e-3  # radians; below this, the slope of a sinc is taken from its series


def arc_jacobian(v: ArrayLike, omega: ArrayLike, dt: ArrayLike) -> Floats:
    """A: the 3 × 2 derivative of an arc's end, in the frame of its start, by v and ω."""
    v, omega, dt = np.broadcast_arrays(np.asarray(v, float), np.asarray(omega, float), np.asarray(dt, float))
    half = omega * dt / 2
    c, s, sinc = np.cos(half), np.sin(half), np.sinc(half / math.pi)
    straight = abs(half) < _STRAIGHT
    slope = np.where(straight, half**3 / 30 - half / 3, (c - sinc) / np.where(straight, 1.0, half))
    by_v = np.stack([dt * sinc * c, dt * sinc * s, np.zeros_like(dt)], -1)
    swing = v * dt * dt / 2
    by_omega = np.stack([swing * (slope * c - sinc * s), swing * (slope * s + sinc * c), dt], -1)
    return np.stack([by_v, by_omega], -1)


def speed_variances(v: ArrayLike, omega: ArrayLike, dt: ArrayLike, settings: LandmarkSettings) -> Floats:
    """M's diagonal. Dividing by Δt makes the error depend on the travel, not on how finely it is cut."""
    speed, turn = np.abs(v) / np.asarray(dt), np.abs(omega) / np.asarray(dt)
    of_v = settings.drift_per_metre**2 * speed + settings.drift_per_turn**2 * turn
    of_omega = settings.turn_per_metre**2 * speed + settings.turn_per_turn**2 * turn
    return np.stack([of_v, of_omega], -1)


def arcs(v: Floats, omega: Floats, dt: Floats, settings: LandmarkSettings) -> tuple[Floats, Floats]:
    """Many steps at once, and their covariances. A step of no time is no step."""
    a = arc_jacobian(v, omega, dt)
    m = speed_variances(v, omega, np.where(dt > 0, dt, 1.0), settings)
    return advance(np.zeros(3), v * dt, omega * dt, 1.0), (a * m[..., None, :]) @ a.swapaxes(-1, -2)
