"""The Python side of gauss_newton.h: the inputs and results of every scan matcher."""

from __future__ import annotations

import ctypes
from typing import final

import numpy as np

from estimator.ekf import Belief
from estimator.geometry import Floats
from maps.support.native import mirrored


@final
@mirrored
class Match(ctypes.Structure):
    belief: Belief
    misfit: float
    """From 0, when every return ends on a wall, to 1."""
    mahalanobis: float
    """The squared Mahalanobis distance from the prior."""
    cost: float
    """The negative log-posterior, for choosing among matches of one scan."""
    overshoot: float
    """How far beyond their walls the returns end, on average, in metres."""
    twist: float
    """How much further the beams at the start of the sweep had to be turned than de-skewing turned them."""


@mirrored
class Job(ctypes.Structure):
    """A kernel starts from `prior`, and leaves its result in `match`."""

    sigma: float
    sigma_per_metre: float
    worth: float
    setback: float
    prior: Belief
    match: Match

    @property
    def address(self) -> int:
        return ctypes.addressof(self)

    def answer(self) -> Match:
        """A copy, which the next match leaves alone."""
        return Match.from_buffer_copy(self.match)

    def many(self, means: Floats, covariances: Floats) -> Floats:
        """One job in each row, with these priors."""
        jobs = np.tile(np.frombuffer(bytes(self)), (len(means), 1))
        jobs[:, 4:7], jobs[:, 7:16] = means, covariances.reshape(-1, 9)
        return jobs

    @staticmethod
    def answers(jobs: Floats) -> tuple[Floats, Floats, Floats]:
        """The poses, covariances and costs that kernels have left in `many` jobs."""
        return jobs[:, 16:19], jobs[:, 19:28].reshape(-1, 3, 3), jobs[:, 30]
