"""How well a scan fits the map at a pose, beam by beam.

A covariance cannot tell lost from crowded, but beams can: people cut them short, and only a wrong pose (or a
door that has opened) sends them through mapped walls.
"""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.beams import DIRECTIONS, Beams
from estimator.geometry import Placed, Pose
from maps.field import DistanceField
from maps.support.native import kernel

_JUDGED = 120  # beams
# How far each verdict counts against a pose, where a beam through a wall counts fully. The values down to
# `_NOISE` are rounded from those that best separated true poses from look-alikes in public recordings.
_SHORT, _LOOSE, _GRAZED = 0.65, 0.35, 0.3
_PERSON = 0.5  # of a beam, for and against alike: it may be a passer-by, or a post that the map lacks
_NEUTRAL = 0.26  # the misfit that is as usual for a true pose on a poor map as for a look-alike
_SHARPNESS = 4.8  # log-odds for each factor of e in misfit
_NOISE = 0.006  # a misfit that any map has
_PRIOR_WEIGHT = 4.0  # metres of beams that are taken to be neutral, so that a few returns prove little
_OFF_MAP = 0.5  # the mapped share under which the robot has left the map

_judge_beams = kernel("estimator", "judge_beams", "p pi ddd dd pp")


class Verdict(IntEnum):
    HIT = 0
    """Ended on the first wall in its way."""
    SHORT = 1
    """Ended in free space, on something broad."""
    THROUGH = 2
    """Went through a wall and ended on nothing."""
    GRAZED = 3
    """Ended on a wall behind another, as when it skims a corner or furniture has moved."""
    UNMAPPED = 4
    """Ended in unknown space."""
    OPEN = 5
    """Returned nothing, as the map predicts."""
    MISSING = 6
    """Returned nothing from a wall in range."""
    PERSON = 7
    """Ended in free space, on something no broader than a person."""


class Fit(NamedTuple):
    """How much of the scan met each `Verdict`. A beam counts by its range, as the wall that it stands for."""

    hit: float
    short: float
    through: float
    grazed: float
    unmapped: float
    open: float
    missing: float
    person: float
    loose: float
    """Those that ended on walls again, each by the square of the share of the tolerance that it needed."""
    on_walls: float
    """The share of returns that ended on walls, each counting alike."""

    @property
    def mapped(self) -> float:
        """The share of the returns that lie in the known part of the map."""
        known = self.hit + self.short + self.through + self.grazed
        return 1 - self.unmapped / (known + self.unmapped + _PRIOR_WEIGHT)

    @property
    def off_map(self) -> bool:
        return self.mapped < _OFF_MAP

    @property
    def misfit(self) -> float:
        """From 0 to 1, the share of the returns that the map contradicts."""
        # A missing return counts neither way, since glass and black paint give none.
        hit, short, through, grazed, _, _, _, person, loose, _ = self
        seen = hit + short + through + grazed + _PERSON * person
        against = through + _SHORT * short + _PERSON * person + _LOOSE * loose + _GRAZED * grazed
        return (against + _PRIOR_WEIGHT * _NEUTRAL) / (seen + _PRIOR_WEIGHT)

    @property
    def evidence(self) -> float:
        """The log-likelihood ratio of one new view, for this pose being the true one against a look-alike.

        It goes by the ratio of misfits, since the map's quality is not known: 2 % against 6 % means as much
        on a good map as 20 % against 60 % on a poor one.
        """
        return self.mapped * _SHARPNESS * math.log((_NEUTRAL + _NOISE) / (self.misfit + _NOISE))

    @property
    def uncluttered(self) -> Fit:
        """The same fit, without the returns that furniture or people could account for."""
        hit, _, through, grazed, unmapped, open_, missing, _, loose, on_walls = self
        return Fit(hit, 0.0, through, grazed, unmapped, open_, missing, 0.0, loose, on_walls)

    @property
    def poorness(self) -> float:
        """Near 0 where the map is as good as the lidar, and 1 where it is no better than a look-alike."""
        return min(self.misfit / _NEUTRAL, 1.0) ** 3


NO_FIT = Fit(*[0.0] * len(Fit._fields))


class FitEvaluator:
    def __init__(self, field: DistanceField) -> None:
        self._field = field
        self._tolerance = max(0.12, 1.5 * field.grid.resolution), 0.015
        self._verdicts, self._totals = np.zeros(DIRECTIONS, np.uint8), np.zeros(len(Fit._fields))
        self._outputs = self._verdicts.ctypes.data, self._totals.ctypes.data

    def judge(self, beams: Beams, pose: Placed, most: int = _JUDGED) -> Fit:
        scan = beams.address, min(most, beams.count), pose.x, pose.y, pose.theta
        _judge_beams(self._field.address, *scan, *self._tolerance, *self._outputs)
        return Fit._make(self._totals.tolist())

    def verdicts(self, beams: Beams, pose: Pose) -> NDArray[np.uint8]:
        """A `Verdict` for every beam."""
        self.judge(beams, pose, DIRECTIONS)
        return self._verdicts[: beams.count].copy()
