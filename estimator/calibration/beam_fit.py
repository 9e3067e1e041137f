"""The beam model's six parameters, by expectation-maximization (Thrun, Burgard and Fox, table 6.2)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from estimator.beams import Beams
from estimator.calibration.spread import Value, jackknife
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Floats, Pose
from estimator.slam.tiles import TileGrids
from maps.field import DistanceField
from maps.grid import OccupancyGrid

_MAX_BEAMS = 20_000
_MAX_ROUNDS, _CONVERGED = 300, 1e-6  # the gain in a beam's mean log-likelihood
_RATES = 0.01, 20.0  # the bounds of lambda_short
_SUBMAP_SCANS = 60  # scans in one map of the drive's own, over which scan matching does not drift
_CELL = 0.05

View = tuple[Pose, Beams]


class Mixture(NamedTuple):
    z_hit: float = 0.7
    z_short: float = 0.1
    z_max: float = 0.1
    z_rand: float = 0.1
    sigma_hit: float = 0.1
    lambda_short: float = 0.5


def fit_beams(views: list[View], grid: OccupancyGrid | None) -> dict[str, Value]:
    """With no map, each second view is compared with a small map of the others near it."""
    pairs = np.vstack(list(_ranges(views, grid) if grid else _held_out(views)))
    measured, expected = pairs[:: math.ceil(len(pairs) / _MAX_BEAMS)].T
    reach = min(beams.max_range for _, beams in views)
    best = maximize(measured, expected, reach, Mixture())
    covariance = jackknife(
        lambda rows: np.array(maximize(measured[rows], expected[rows], reach, best)), len(measured), 6
    )
    # A weight of zero has no variance, but a few such beams could have been missed.
    sigmas = np.maximum(np.sqrt(np.diag(covariance)), np.array([3, 3, 3, 3, 0, 0]) / len(measured))
    return dict(zip(Mixture._fields, map(Value, best, sigmas.tolist()), strict=True))


def maximize(measured: Floats, expected: Floats, max_range: float, start: Mixture) -> Mixture:
    """Either range is `inf` for "nothing in range"."""
    returned, walled = measured < max_range, expected < max_range
    # Beams with no return differ only in whether one was expected, so two counts stand for them all.
    blank = np.array([(~returned & ~walled).sum(), (~returned & walled).sum()])
    z, wall = measured[returned], np.minimum(expected[returned], max_range)
    squares, early = np.where(walled[returned], (z - wall) ** 2, 1e6), z <= wall
    mixture, before = start, -math.inf
    for _ in range(_MAX_ROUNDS):
        z_hit, z_short, z_max, z_rand, sigma, rate = mixture
        inside = ndtr((max_range - wall) / sigma) - ndtr(-wall / sigma)
        hit = z_hit * np.exp(-0.5 * np.minimum(squares / sigma**2, 200)) / (sigma * math.tau**0.5 * inside)
        short = z_short * early * rate * np.exp(-rate * z) / -np.expm1(-rate * np.maximum(wall, 1e-6))
        total = hit + short + z_rand / max_range
        hit, short = hit / total, short / total
        blank_hits = blank[0] * z_hit / (z_hit + z_max)
        counts = hit.sum() + blank_hits, short.sum(), blank.sum() - blank_hits, len(z) - (hit + short).sum()
        shares = np.maximum(np.array(counts) / len(measured), 1e-9).tolist()
        sigma = max(math.sqrt(hit @ squares / (hit.sum() + 1e-12)), 1e-3)
        mixture = Mixture._make([*shares, sigma, _rate(short, z, wall, rate)])
        likelihood = (np.log(total).sum() + blank @ np.log([z_hit + z_max, z_max])) / len(measured)
        if likelihood - before < _CONVERGED:
            break
        before = likelihood
    return mixture


def _rate(shares: Floats, z: Floats, wall: Floats, old: float) -> float:
    """The textbook takes the inverse mean, which is too high, since a wall cuts the exponential off."""
    kept = shares > 1e-3
    if not kept.any():
        return old
    shares, z, wall = shares[kept], z[kept], wall[kept]

    def slope(rate: float) -> float:
        return float(shares @ (1 / rate - z - wall / np.expm1(np.minimum(rate * wall, 50))))

    low, high = _RATES
    return (
        low if slope(low) <= 0 else high if slope(high) >= 0 else float(brentq(slope, low, high, rtol=1e-4))
    )


def _held_out(views: list[View]) -> Iterator[Floats]:
    for first in range(0, len(views) - 2, _SUBMAP_SCANS):
        near, grids = views[first : first + _SUBMAP_SCANS + 1], TileGrids(1, _CELL, 64e6)
        for pose, beams in near[::2]:
            grids.add(ScanPoints.of(beams), pose)
        yield from _ranges(near[1:-1:2], grids.render(0))


def _ranges(views: list[View], grid: OccupancyGrid) -> Iterator[Floats]:
    field = DistanceField(grid)
    for pose, beams in views:
        x, y, heading = pose.compose(Pose(*beams.origin))
        # A surface lies, on average, half way through the cell that holds it.
        expected = field.cast(x, y, heading + beams.angles, beams.max_range) + grid.resolution / 2
        yield np.column_stack([beams.ranges, expected])
