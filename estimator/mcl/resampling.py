"""When to resample, how many particles to keep, and which."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats
from maps.support.native import address, kernel, start_of

_Z_99 = 2.326

_draw_evenly = kernel("estimator", "draw_evenly", "pi d ip")


def effective_size(weights: Floats) -> float:
    """The effective sample size of these normalised weights."""
    return 1.0 / float(weights @ weights)


def low_variance(weights: Floats, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """The low-variance sampler: one random number and equal steps. Each count is within 1 of its mean."""
    drawn = np.empty(count, np.intp)
    _draw_evenly(
        address(weights, float, max(len(weights), 1)), len(weights), rng.random(), count, start_of(drawn)
    )
    return drawn


def kld_size(bins: int, error: float) -> int:
    """KLD sampling (Fox, 2003): enough particles to cover `bins` bins within `error`, 99 % of the time."""
    if bins < 2:
        return 1
    ninth = 2 / (9 * (bins - 1))
    return math.ceil((bins - 1) / (2 * error) * (1 - ninth + math.sqrt(ninth) * _Z_99) ** 3)
