"""The velocity motion model (Thrun, Burgard and Fox, Probabilistic Robotics, section 5.3).

An arc is taken by its chord, which points half way through the turn and is shorter than the arc by a
sinc. Unlike the textbook's radius v/ω, that is as exact on a straight line as anywhere else.
"""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import Floats, between, compose, wrap

# A noiseless term, as when parked, still needs a finite density.
_MIN_SIGMA = 1e-6


def advance(poses: ArrayLike, v: ArrayLike, omega: ArrayLike, dt: float) -> Floats:
    """Where poses end after `dt` seconds at `v` m/s and `omega` rad/s. Speeds may differ by pose."""
    half = np.asarray(omega, float) * dt / 2
    chord = np.asarray(v, float) * dt * np.sinc(half / math.pi)
    step = np.broadcast_arrays(chord * np.cos(half), chord * np.sin(half), 2 * half)
    return compose(poses, np.stack(step, -1))


@dataclass(frozen=True, slots=True)
class VelocityMotion:
    """The textbook's α1 to α6, in order: each is a variance for each unit of v² or of ω².

    The drift γ is a last turn on the spot, without which an arc's end would fix its heading.
    """

    speed_from_speed: float = 0.01
    speed_from_turn: float = 0.001
    turn_from_speed: float = 0.01
    turn_from_turn: float = 0.01
    drift_from_speed: float = 0.001
    drift_from_turn: float = 0.001

    def __post_init__(self) -> None:
        if not all(0 <= alpha < math.inf for alpha in astuple(self)):
            raise ValueError("noise terms must be finite and not negative")

    def sigmas(self, v: float, omega: float) -> Floats:
        """The σ of the true speed, rate of turn and drift about what was commanded."""
        variances = np.array(
            [
                self.speed_from_speed * v**2 + self.speed_from_turn * omega**2,
                self.turn_from_speed * v**2 + self.turn_from_turn * omega**2,
                self.drift_from_speed * v**2 + self.drift_from_turn * omega**2,
            ]
        )
        return np.asarray(np.maximum(np.sqrt(variances), _MIN_SIGMA))

    def sample(self, poses: ArrayLike, v: float, omega: float, dt: float, rng: np.random.Generator) -> Floats:
        """One likely end for each pose."""
        noise = rng.standard_normal(np.shape(poses)) * self.sigmas(v, omega)
        ends = advance(poses, v + noise[..., 0], omega + noise[..., 1], dt)
        ends[..., 2] = wrap(ends[..., 2] + noise[..., 2] * dt)
        return ends

    def density(self, poses: ArrayLike, ends: ArrayLike, v: float, omega: float, dt: float) -> Floats:
        """The density of the speed, turn and drift that lead from each pose to its end.

        As in the textbook, it is per unit of those three, not of x, y and theta: over poses it would be
        infinite for a turn on the spot.
        """
        if not dt > 0:
            raise ValueError("dt must be positive")
        x, y, turn = np.moveaxis(between(poses, ends), -1, 0)
        sigmas, commanded = self.sigmas(v, omega), omega * dt / 2
        # Forwards, backwards and with extra laps, many arcs share a chord. Take the one nearest the command.
        bearing_error = wrap(2 * (np.arctan2(y, x) - commanded)) / 2
        # With no chord at all, any split of the turn between arc and drift fits. Take the likeliest.
        likeliest = wrap(turn - 2 * commanded) / 2 * sigmas[1] ** 2 / (sigmas[1] ** 2 + sigmas[2] ** 2)
        half = commanded + np.where((x == 0) & (y == 0), likeliest, bearing_error)
        arc = (x * np.cos(half) + y * np.sin(half)) / np.sinc(half / math.pi)
        errors = np.stack([arc - v * dt, 2 * (half - commanded), wrap(turn - 2 * half)], -1) / (sigmas * dt)
        return np.asarray(np.exp(-0.5 * (errors**2).sum(-1)) / (math.tau**1.5 * sigmas.prod()))
