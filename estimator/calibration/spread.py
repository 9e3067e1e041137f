"""Uncertainty from the data's own scatter, since neighbouring readings share their errors."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats


class Value(NamedTuple):
    value: float
    sigma: float


def jackknife(fit: Callable[[NDArray[np.bool_]], Floats], count: int, parts: int) -> Floats:
    """The covariance of a fit to `count` rows, from fitting again with each part of the drive left out."""
    parts = min(parts, count)
    part = np.arange(count) * parts // count
    fits = np.array([fit(part != left_out) for left_out in range(parts)])
    fits -= fits.mean(0)
    return np.asarray(fits.T @ fits * (parts - 1) / parts)
