"""The Python side of gauss_newton.h: the inputs and results of every scan matcher."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from estimator.ekf import Belief
from estimator.geometry import Floats, Pose

JOB_SIZE = 33


class Match(NamedTuple):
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


class Job:
    """The structure that a kernel takes as `Job *`."""

    def __init__(self, sigma: float, sigma_per_metre: float, worth: float) -> None:
        self.numbers = np.zeros(JOB_SIZE)
        self.numbers[:3] = sigma, sigma_per_metre, worth
        self._prior_covariance = self.numbers[7:16].reshape(3, 3)
        self._covariance = self.numbers[19:28].reshape(3, 3)
        self._plain: Any = self.numbers.data  # for single numbers, which NumPy is slow to read and write
        self.address = self.numbers.ctypes.data

    @property
    def setback(self) -> float:
        return float(self.numbers[3])

    @setback.setter
    def setback(self, metres: float) -> None:
        self.numbers[3] = metres

    def ask(self, prior: Belief) -> None:
        plain = self._plain
        plain[4], plain[5], plain[6] = plain[16], plain[17], plain[18] = prior.pose
        self._prior_covariance[:] = prior.covariance

    def answer(self) -> Match:
        found = self._plain
        return Match(Belief(Pose(found[16], found[17], found[18]), self._covariance.copy()), *found[28:])

    def many(self, means: Floats, covariances: Floats) -> Floats:
        """One job in each row, with these priors."""
        jobs = np.tile(self.numbers, (len(means), 1))
        jobs[:, 4:7] = jobs[:, 16:19] = means
        jobs[:, 7:16] = covariances.reshape(-1, 9)
        return jobs

    @staticmethod
    def answers(jobs: Floats) -> tuple[Floats, Floats, Floats]:
        """The poses, covariances and costs that kernels have left in `many` jobs."""
        return jobs[:, 16:19], jobs[:, 19:28].reshape(-1, 3, 3), jobs[:, 30]
