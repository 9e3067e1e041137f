"""Fits wheels, mounting and delay together to the lidar's motion, and the wheels' noise to what is left.

The problem is that of Censi, Franchi, Marchionni and Oriolo's simultaneous calibration, with a delay added.
It is solved by Gauss-Newton under Student's t, so that a slip or a bad match counts for little.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from estimator.calibration.drive import Drive
from estimator.calibration.model import FITTED, CorrectedDrive, Model
from estimator.calibration.spread import Value, jackknife
from estimator.calibration.stretches import Fix
from estimator.geometry import Floats, Pose, between, compose, wrap
from estimator.models.odometry_motion import OdometryMotion
from estimator.settings import MotionSettings
from piloc.errors import InputError

NOISE = "drift_per_metre", "drift_per_turn", "turn_per_metre", "turn_per_turn"

# In the order of FITTED. The first three are shares of the scale.
_DELTA = np.array([1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 0.02])
_PRIOR = np.array([0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.2])
_USUAL_ERROR = np.array([0.03, 0.1, 0.05, 0.03, 0.03, 0.05, 0.0])  # of what is held at its setting
_MATCHING_ERROR = np.array([0.0008, 0.0008, 0.0005, 0.001, 0.001, 0.001, 0.002])  # no drive averages it away
_DEGREES_OF_FREEDOM = 5  # of Student's t
_STRAIGHT = 0.12  # radians in a stretch
_FEWEST = 8
_PARTS = 16
_SLIP = 25.0  # a squared error of more variances than this is not part of the usual noise


class MotionFit(NamedTuple):
    model: Model
    covariance: Floats
    """Over FITTED."""
    noise: dict[str, Value]
    stretches: int
    slips: int


def fit_motion(drive: Drive, fixes: list[Fix], start: Model, held: set[str]) -> MotionFit:
    """`fixes` were measured under `start`. The numbers named in `held` stay as they are there."""
    stretches = _Stretches(drive, fixes, start)
    free = np.array([name not in held for name in FITTED])
    units = np.array([start.scale] * 3 + [1.0] * 4)
    prior = np.diag((_PRIOR * units) ** -2)
    model, noise = start, np.full(len(NOISE), 0.05)
    for _ in range(3):
        whiten = stretches.whitening(noise)
        for _ in range(5):
            errors = np.einsum("nij,nj->ni", whiten, stretches.errors(model))
            jacobians = whiten @ stretches.jacobians(model, _DELTA * units)
            squares = np.square(errors).sum(1)
            weights = (_DEGREES_OF_FREEDOM + 3) / (_DEGREES_OF_FREEDOM + squares)
            hessians = np.einsum("n,nij,nik->njk", weights, jacobians, jacobians)
            gradients = np.einsum("n,nij,ni->nj", weights, jacobians, errors)
            pull = gradients.sum(0) + prior @ (model.numbers - start.numbers)
            model = model.with_numbers(model.numbers - _inverse(hessians.sum(0) + prior, free) @ pull)
        noise_fit = _NoiseFit(stretches, model)
        noise = noise_fit(np.ones(len(stretches.steps), bool))

    # Reweighting overstates how sharp a robust loss is, by the weight that large errors would lose.
    blunting = 1 - float((weights * 2 * squares / (_DEGREES_OF_FREEDOM + squares)).sum() / weights.sum()) / 3
    scatter = jackknife(
        lambda rows: _inverse(blunting * hessians[rows].sum(0) + prior, free) @ gradients[rows].sum(0),
        len(errors),
        _PARTS,
    )
    # Few parts can agree by luck, and a direction that no stretch informs shows no scatter at all.
    misfit = float((weights * squares).mean()) / 3
    formal = _inverse(blunting * hessians.sum(0) / max(misfit, 0.05) + prior, free)
    leaning = formal @ hessians.sum(0) * blunting / max(misfit, 0.05) * ~free - np.diag(~free)
    covariance = (
        scatter
        + np.diag(np.maximum(np.diag(formal - scatter), 0) + (_MATCHING_ERROR * units) ** 2)
        + leaning * (_USUAL_ERROR * units) ** 2 @ leaning.T
    )
    sigmas = np.maximum(np.sqrt(np.diag(jackknife(noise_fit, len(errors), _PARTS))), noise_fit.finest - noise)
    values = dict(zip(NOISE, map(Value, noise.tolist(), sigmas.tolist()), strict=True))
    return MotionFit(model, covariance, values, len(errors), int((squares > _SLIP).sum()))


def _inverse(hessian: Floats, free: NDArray[np.bool_]) -> Floats:
    inverse = np.zeros_like(hessian)
    inverse[np.ix_(free, free)] = np.linalg.inv(hessian[np.ix_(free, free)])
    return inverse


class _Stretches:
    def __init__(self, drive: Drive, fixes: list[Fix], start: Model) -> None:
        self._drive, self._place = drive, start.place
        first, last = drive.times[0] + start.delay, drive.times[-1] + start.delay
        rows = [
            (before.scan.t, fix.scan.t, fix.step)
            for before, fix in pairwise(fixes)
            if fix.step and first <= before.scan.t < fix.scan.t <= last
        ]
        if len(rows) < _FEWEST:
            raise InputError(
                "the drive is too short to measure anything; drive for a minute or two, with straights and "
                "turns both ways"
            )
        self._stamps = np.array([row[:2] for row in rows])
        self.steps = np.array([step.pose for _, _, step in rows])
        self.covariances = np.array([step.covariance for _, _, step in rows])

    def errors(self, model: Model) -> Floats:
        """By how much the wheels overstate each step, on the axes that it was measured on."""
        ends = compose(
            CorrectedDrive(self._drive, model).at(self._stamps), model.place.compose(self._place.inverse())
        )
        errors = between(ends[:, 0], ends[:, 1]) - self.steps
        errors[:, 2] = wrap(errors[:, 2])
        return np.asarray(errors)

    def jacobians(self, model: Model, deltas: Floats) -> Floats:
        ahead, behind = (
            np.stack(
                [self.errors(model.with_numbers(model.numbers + way)) for way in np.diag(sign * deltas)], -1
            )
            for sign in (1, -1)
        )
        jacobians = (ahead - behind) / (2 * deltas)
        # On a straight, the reported turns are the driver's steering against slip, and seem to turn nothing.
        jacobians[abs(self.steps[:, 2]) < _STRAIGHT, :, FITTED.index("turn_scale")] = 0
        return np.asarray(jacobians)

    def whitening(self, noise: Floats) -> Floats:
        motion = OdometryMotion(MotionSettings(*noise.tolist()))
        wheels = np.array([motion.uncertain(Pose(*step)).covariance for step in self.steps.tolist()])
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.covariances + wheels + 1e-8 * np.eye(3))))


class _NoiseFit:
    """The wheels' variance grows with travel, and the lidar's does not: runs of stretches tell them apart."""

    def __init__(self, stretches: _Stretches, model: Model) -> None:
        steps = stretches.steps
        self._errors = stretches.errors(model)[:, ::2]
        self._sizes = np.column_stack([np.hypot(steps[:, 0], steps[:, 1]), abs(steps[:, 2])])
        # Along a bare corridor, the measured step is only the wheels' own guess.
        along = stretches.covariances[:, 0, 0]
        self._seen = along < max(0.03**2, np.quantile(along, 0.3))

    @property
    def finest(self) -> Floats:
        """The smallest detectable value of each term. It gives a σ to a term that is fitted as zero."""
        variances = np.quantile(abs(self._errors), 0.68, axis=0) ** 2 * np.sqrt(2 / len(self._errors))
        return np.asarray(np.sqrt(variances[:, None] / (self._sizes.mean(0) + 1e-3)).ravel())

    def __call__(self, rows: NDArray[np.bool_]) -> Floats:
        along = rows & self._seen if (rows & self._seen).any() else rows
        sizes = np.asarray(self._sizes, float)
        return np.concatenate(
            [_growth(self._errors[kept, axis], sizes[kept]) for axis, kept in enumerate((along, rows))]
        )


def _growth(errors: Floats, sizes: Floats) -> Floats:
    """The σ after one metre and after one radian, by maximum likelihood but for slips."""
    limit = np.sqrt(_SLIP) * 1.5 * np.quantile(abs(errors), 0.75)
    table = np.column_stack([errors, sizes])[abs(errors) <= limit]
    sums = np.vstack([np.zeros(3), table.cumsum(0)])
    runs = np.vstack([sums[length:] - sums[:-length] for length in (1, 3)])
    squares, causes = runs[:, 0] ** 2, np.column_stack([runs[:, 1:], np.ones(len(runs))])
    variances = np.full(len(runs), squares.mean() + 1e-12)
    for _ in range(6):
        rates = nnls(causes / variances[:, None], np.minimum(squares / variances, _SLIP))[0]
        variances = causes @ rates + 0.01 * squares.mean() + 1e-12
    return np.asarray(np.sqrt(rates[:2]))
