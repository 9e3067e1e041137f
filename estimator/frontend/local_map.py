"""A few scans' surfaces, averaged finer than a grid's cells, for matching another scan to."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from estimator.ekf import Belief
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Pose
from estimator.models.gauss_newton import Job, Match
from maps.support.native import address, kernel, resident

_SIGMA, _SIGMA_PER_METRE, _WORTH = 0.03, 0.002, 90
_SIDE = 512

_add_surfaces = kernel("estimator", "add_surfaces", "pi pi ddd")
_match_surfaces = kernel("estimator", "match_surfaces", "pi pip d p")


class LocalMap:
    def __init__(self) -> None:
        self._patches = resident((_SIDE * _SIDE, 6), np.float32)
        self._address, self._age = self._patches.ctypes.data, 1
        self._job = Job(_SIGMA, _SIGMA_PER_METRE, _WORTH)

    def fill(self, scans: Iterable[tuple[Pose, ScanPoints]]) -> None:
        """Forgets all else. Where two surfaces face different ways in one spot, the earlier is kept."""
        self._age += 1
        for pose, points in scans:
            _add_surfaces(self._address, self._age, *points.argument, *pose)

    def match(self, points: ScanPoints, prior: Belief, capture: float) -> Match:
        details = (
            None if points.details is None else address(points.details, np.float32, len(points.spots), 2)
        )
        self._job.ask(prior)
        _match_surfaces(self._address, self._age, *points.argument, details, capture, self._job.address)
        return self._job.answer()
