"""A bounded record of where the scans persistently disagree with the map. The map is never changed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator.beams import Beams
from estimator.ekf import Belief
from estimator.geometry import Floats, Pose, same_place
from estimator.models.fit import FitEvaluator, Verdict
from maps.field import DistanceField
from maps.support.native import kernel, resident

CELL = 0.2
"""Metres of surface that one entry stands for."""
CAPACITY = 2000
_NEW_VIEW = 0.7, 0.8  # metres and radians between two looks
_PARKED = 10.0  # seconds between them at rest
_REACH = 6.0  # metres; further off, an error in the heading would look like a change
_VIEWS, _SECONDS = 5, 60.0  # for which a change must last
_RATE, _DUE = 0.02, 0.1  # for each look; and the share of the view at which the map needs an update
_ENTRY = np.dtype(
    [("at", float, 2), ("first", float), ("last", float), ("gone", np.int32), ("votes", np.int32)]
)
_KINDS = np.array([{Verdict.SHORT: 1, Verdict.THROUGH: 2}.get(verdict, 0) for verdict in Verdict], np.uint8)

_vote_on_changes = kernel("estimator", "vote_on_changes", "pi p ddd dd")
_enter_changes = kernel("estimator", "enter_changes", "pi p pp ddd dd", "i")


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
        self._entries = resident(CAPACITY, _ENTRY)
        self._record = self._entries.ctypes.data, CAPACITY
        self._share, self._looked = 0.0, (-math.inf, Pose())
        self._lasting = self._entries[:0]

    @property
    def changes(self) -> Changes:
        points, gone = self._lasting["at"], self._lasting["gone"] > 0
        return Changes(points[~gone], points[gone], self._share) if len(points) else NO_CHANGES

    def add(self, t: float, beams: Beams, trusted: Belief) -> None:
        """A scan of the same view as the last is ignored."""
        parked = same_place(trusted, self._looked[1], *_NEW_VIEW)
        if parked and abs(t - self._looked[0]) < _PARKED:
            return
        pose = trusted.pose
        self._looked, lidar = (t, pose), pose.compose(Pose(*beams.origin))
        _vote_on_changes(*self._record, beams.address, *lidar, min(_REACH, beams.max_range - CELL), t)
        kinds = _KINDS.take(self._judge.verdicts(beams, pose)).tobytes()
        in_view = _enter_changes(*self._record, self._field.address, beams.address, kinds, *lidar, _REACH, t)
        steady = self._entries.take(np.flatnonzero(self._entries["votes"] >= _VIEWS))
        self._lasting = lasting = steady[steady["last"] - steady["first"] >= _SECONDS]
        if in_view:
            confirmed = int(np.count_nonzero(lasting["last"] == t))
            self._share += _RATE * (not parked) * (min(confirmed / in_view, 1.0) - self._share)
            self._share = min(self._share, len(lasting) / in_view)
