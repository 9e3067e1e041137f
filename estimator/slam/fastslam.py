"""Grid FastSLAM (Thrun, Burgard and Fox, 13.10; Grisetti, Stachniss and Burgard, 2007)."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from estimator.ekf import Belief
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Floats, Pose, compose
from estimator.mcl.resampling import effective_size, low_variance
from estimator.models.gauss_newton import Job
from estimator.slam.settings import MappingSettings
from estimator.slam.tiles import TileGrids

ParallelMap = Callable[[Callable[[int], None], Iterable[int]], Iterable[None]]
"""Calls a function on each number, perhaps on several threads: `map`, or an executor's."""

_BEAMS, _CAPTURE = 90, 0.1
_TEMPER = 0.1  # beams are far from independent, and untempered weights would leave one ancestor at each step


class FastSlam:
    """Each particle is a path and the grid that it draws."""

    def __init__(
        self,
        settings: MappingSettings,
        grids: TileGrids,
        start: Pose,
        rng: np.random.Generator,
        parallel_map: ParallelMap,
    ) -> None:
        self._settings, self._rng, self._parallel_map = settings, rng, parallel_map
        count = settings.particles
        self.grids = grids
        self.poses = np.tile(np.array(start, float), (count, 1))
        self._log_weights, self._scores = np.zeros(count), np.zeros(count)
        self._job = Job(0.7 * grids.resolution, 0.002, _BEAMS)
        self._history: list[tuple[NDArray[np.float32], NDArray[np.int16] | None]] = []

    @property
    def best(self) -> int:
        """The particle whose whole path has explained the scans best."""
        return int(self._scores.argmax())

    def path(self) -> Floats:
        """The best particle's pose at each update."""
        particle, poses = self.best, []
        for layer, parents in reversed(self._history):
            particle = particle if parents is None else parents[particle]
            poses.append(layer[particle])
        return np.array(poses[::-1], float).reshape(-1, 3)

    def update(self, step: Belief, points: ScanPoints) -> None:
        self.poses, log_likelihoods = self._propose(step, points)
        self._log_weights += log_likelihoods
        self._scores += log_likelihoods
        layer = self.poses.astype(np.float32)
        self._history.append((layer, self._resample()))
        self._draw(points)

    def _propose(self, step: Belief, points: ScanPoints) -> tuple[Floats, Floats]:
        """New poses, and the log of each one's importance weight."""
        count = len(self.poses)
        noise = self._rng.standard_normal((count, 3, 1))
        turns = np.zeros((count, 3, 3))
        turns[:, 0, 0] = turns[:, 1, 1] = np.cos(self.poses[:, 2])
        turns[:, 1, 0], turns[:, 2, 2] = np.sin(self.poses[:, 2]), 1
        turns[:, 0, 1] = -turns[:, 1, 0]
        means = compose(self.poses, step.pose)
        covariances = turns @ step.covariance @ turns.transpose(0, 2, 1)
        if self._settings.proposal == "motion":
            means = means + (np.linalg.cholesky(covariances) @ noise)[..., 0]
            pinned = np.broadcast_to(1e-12 * np.eye(3), covariances.shape)
            return means, -_TEMPER * self._match(means, pinned, points, 0.0)[2]
        # The proposal is the Gaussian about the best match. Its weight is the scan's likelihood integrated
        # over the motion, which by Laplace's method is the peak's height times its width.
        means, covariances, costs = self._match(means, covariances, points, _CAPTURE)
        roots = np.linalg.cholesky(covariances)
        widths = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(1)
        return means + (roots @ noise)[..., 0], _TEMPER * (widths - costs)

    def _match(
        self, means: Floats, covariances: Floats, points: ScanPoints, capture: float
    ) -> tuple[Floats, Floats, Floats]:
        jobs = self._job.many(means, covariances)
        first, stride = jobs.ctypes.data, jobs.strides[0]
        self._each(lambda i: self.grids.match(i, points, _BEAMS, capture, first + i * stride))
        return Job.answers(jobs)

    def _resample(self) -> NDArray[np.int16] | None:
        count = len(self.poses)
        weights = np.exp(self._log_weights - self._log_weights.max())
        weights /= weights.sum()
        if self.grids.spare < 0.1 * self.grids.capacity:
            # Short of memory, one shared map is better than incomplete ones.
            parents = np.full(count, self.best)
        elif effective_size(weights) < count / 2:
            parents = low_variance(weights, count, self._rng)
        else:
            return None
        self.grids.keep(parents)
        self.poses, self._scores = self.poses[parents], self._scores[parents]
        self._log_weights[:] = 0
        return parents.astype(np.int16)

    def _draw(self, points: ScanPoints) -> None:
        reach = points.reach
        self.grids.cover(self.poses[:, :2].min(0) - reach, self.poses[:, :2].max(0) + reach)
        poses = self.poses.tolist()
        for i in np.argsort(-self._scores, kind="stable").tolist():  # best first: tiles may run out
            self.grids.claim(i, points, poses[i])
        self._each(lambda i: self.grids.draw(i, points, poses[i]))

    def _each(self, work: Callable[[int], None]) -> None:
        count, shares = len(self.poses), self._settings.threads

        def do_share(first: int) -> None:
            for i in range(first, count, shares):
                work(i)

        list(self._parallel_map(do_share, range(shares)))
