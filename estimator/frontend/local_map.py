"""A few scans' surfaces, averaged finer than a grid's cells, for matching another scan to."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from estimator.ekf import Belief
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Pose
from estimator.models.gauss_newton import Job, Match
from maps.support.native import kernel, resident

_SIGMA, _SIGMA_PER_METRE, _WORTH = 0.03, 0.002, 90
_BYTES = 4 + 2 * 512**2 + 24 * 32768  # of the structure in local_map.h

_clear_surfaces = kernel("estimator", "clear_surfaces", "p")
_add_surfaces = kernel("estimator", "add_surfaces", "p pi ddd")
_match_surfaces = kernel("estimator", "match_surfaces", "p pip d s")
_match_step = kernel("estimator", "match_step", "p pip ss s")


class LocalMap:
    def __init__(self) -> None:
        self._memory = resident(_BYTES // 4, np.int32)
        self._address, self._job = self._memory.ctypes.data, Job(_SIGMA, _SIGMA_PER_METRE, _WORTH)

    def fill(self, scans: Iterable[tuple[Pose, ScanPoints]]) -> None:
        """Forgets all else."""
        _clear_surfaces(self._address)
        for pose, points in scans:
            self.add(pose, points)

    def add(self, pose: Pose, points: ScanPoints) -> None:
        """Where two surfaces face different ways in one spot, the earlier is kept."""
        _add_surfaces(self._address, *points.argument, *pose)

    def match(self, points: ScanPoints, prior: Belief, capture: float) -> Match:
        self._job.prior = prior
        _match_surfaces(self._address, *points.argument, points.details, capture, self._job)
        return self._job.answer()

    def match_step(self, points: ScanPoints, before: Belief, guess: Belief) -> Match:
        """From a guess of the step since `before`. The match's pose is the step that was found."""
        _match_step(self._address, *points.argument, points.details, before, guess, self._job)
        return self._job.answer()
