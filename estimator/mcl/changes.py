"""A bounded record of where the scans persistently disagree with the map. The map is never changed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.beams import DIRECTIONS, Beams
from estimator.geometry import Floats, Pose, same_place
from estimator.models.fit import FitEvaluator, Verdict
from maps.field import DistanceField

CELL = 0.2
"""Metres of surface that one entry stands for."""
CAPACITY = 2000
_NEW_VIEW = 0.7, 0.8  # metres and radians between two looks
_PARKED = 10.0  # seconds between them at rest
_REACH = 6.0  # metres; further off, an error in the heading would look like a change
_VIEWS, _SECONDS = 5, 60.0  # for which a change must last
_MAX_VOTES, _AGAINST = 10, 2  # so that a thing that is put back is soon forgotten
_RATE, _DUE = 0.02, 0.1  # for each look; and the share of the view at which the map needs an update
_ENTRY = np.dtype([("at", complex), ("gone", bool), ("votes", int), ("first", float), ("last", float)])


class Changes(NamedTuple):
    appeared: Floats
    """Rows of x and y, where something stands in the map's free space."""
    gone: Floats
    """Where beams go through the map's walls."""
    share: float = 0.0
    """Of the recent views, that these take up."""

    @property
    def update_due(self) -> bool:
        return self.share > _DUE


NO_CHANGES = Changes(np.empty((0, 2)), np.empty((0, 2)))


class ChangeRecord:
    def __init__(self, field: DistanceField) -> None:
        self._field, self._judge = field, FitEvaluator(field)
        self._entries = np.zeros(CAPACITY, _ENTRY)  # one with no votes is unused
        self._share, self._looked = 0.0, (-math.inf, Pose())

    @property
    def changes(self) -> Changes:
        lasting = self._entries[_lasting(self._entries)]
        points = np.column_stack([lasting["at"].real, lasting["at"].imag])
        return Changes(points[~lasting["gone"]], points[lasting["gone"]], self._share)

    def add(self, t: float, beams: Beams, pose: Pose) -> None:
        """The pose must be trusted. A scan of the same view as the last is ignored."""
        parked = same_place(pose, self._looked[1], *_NEW_VIEW)
        if parked and abs(t - self._looked[0]) < _PARKED:
            return
        self._looked, lidar = (t, pose), pose.compose(Pose(*beams.origin))
        confirmed = self._vote(t, beams, lidar)
        verdicts, ranges = self._judge.verdicts(beams, pose), beams.ranges.copy()
        gone, angles = verdicts == Verdict.THROUGH, beams.angles + lidar.theta
        ranges[gone] = self._field.cast(lidar.x, lidar.y, angles[gone])
        near = ranges < _REACH
        ends = complex(*lidar[:2]) + ranges[near] * np.exp(1j * angles[near])
        changed = (gone | (verdicts == Verdict.SHORT))[near]
        self._enter(t, ends[changed], gone[near][changed])
        if in_view := len(np.unique(_cells(ends))):
            self._share += _RATE * (not parked) * (min(confirmed / in_view, 1.0) - self._share)
            self._share = min(self._share, int(_lasting(self._entries).sum()) / in_view)

    def _vote(self, t: float, beams: Beams, lidar: Pose) -> int:
        """Looks again at each entry in view. Returns how many lasting ones it saw."""
        entries = self._entries
        offsets = (entries["at"] - complex(*lidar[:2])) * np.exp(-1j * lidar.theta)
        rows = np.flatnonzero((entries["votes"] > 0) & (abs(offsets) < min(_REACH, beams.max_range - CELL)))
        ranges = np.full(DIRECTIONS, np.nan)
        ranges[beams.directions] = beams.ranges
        directions = np.rint(np.angle(offsets[rows]) * (DIRECTIONS / math.tau)).astype(int)
        beyond = ranges[(directions[:, None] + np.arange(-3, 4)) % DIRECTIONS] - abs(offsets[rows, None])
        there = (abs(beyond) < CELL).any(1)
        nearest = np.fmin.reduce(beyond, axis=1)
        # No return may be glass, so it does not show that a wall has gone.
        absent, gone = nearest > CELL, entries["gone"][rows]
        agree = np.where(gone, absent & np.isfinite(nearest), there)
        votes = entries["votes"][rows] + agree - _AGAINST * np.where(gone, there, absent)
        entries["votes"][rows], entries["last"][rows[agree]] = votes.clip(0, _MAX_VOTES), t
        return int(_lasting(entries[rows[agree]]).sum())

    def _enter(self, t: float, ends: NDArray[np.complex128], gone: NDArray[np.bool_]) -> None:
        """When the record is full, the oldest entries that were never confirmed make room."""
        entries = self._entries
        cells, firsts = np.unique(_cells(ends), return_index=True)
        new = firsts[~np.isin(cells, _cells(entries["at"][entries["votes"] > 0]))][
            : np.count_nonzero(entries["votes"] <= 1)
        ]
        if len(new):
            rows = np.lexsort((entries["last"], entries["votes"]))[: len(new)]
            entries[rows] = [(ends[beam], gone[beam], 1, t, t) for beam in new.tolist()]


def _cells(points: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return np.asarray(np.floor(points.real / CELL) + 1j * np.floor(points.imag / CELL))


def _lasting(entries: NDArray[np.void]) -> NDArray[np.bool_]:
    return np.asarray((entries["votes"] >= _VIEWS) & (entries["last"] - entries["first"] >= _SECONDS))
