"""How well a scan fits the map at a pose, told beam by beam.

A covariance cannot tell lost from crowded, but beams can: people cut them short, and only a wrong pose (or a
door that has opened) sends them through mapped walls.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.beams import DIRECTIONS, Beams
from estimator.geometry import Pose
from maps.field import DistanceField
from maps.native import kernel

_JUDGED = 120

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
    """Returned nothing, as the map foretold."""
    MISSING = 6
    """Returned nothing from a wall in range."""
    PERSON = 7
    """Ended in free space, on something no broader than a person."""


class Fit(NamedTuple):
    """How many beams met each `Verdict`."""

    hit: float
    short: float
    through: float
    grazed: float
    unmapped: float
    open: float
    missing: float
    person: float
    closeness: float
    """The hits again, each counting less the further it is from its wall."""

    @property
    def returns(self) -> float:
        return self.hit + self.short + self.through + self.grazed + self.unmapped + self.person

    @property
    def on_walls(self) -> float:
        """The share of returns that end on walls."""
        return (self.hit + self.grazed) / max(self.returns, 1)

    @property
    def covered(self) -> bool:
        """Whether people or things hide too much for the scan to say anything."""
        return self.person > 0.85 * self.returns

    @property
    def evidence(self) -> float:
        """A log-likelihood, for setting poses against one another on the same scan.

        The weights are rounded from a logistic fit of true poses against the best wrong ones in public logs.
        """
        on_walls = 75 * self.closeness - 42 * self.hit
        in_the_open = 15 * self.short + 30 * self.unmapped
        past_walls = 90 * self.through + 40 * self.missing + 5 * self.grazed
        return (on_walls - in_the_open - past_walls) / max(self.returns + self.open + self.missing, 1)

    def agreement(self, *, lenient: bool) -> float:
        """From 0 to 1. A pose with a record is judged leniently for what the map cannot know."""
        agreed = self.hit + 0.7 * self.grazed
        unknowable = (
            0.15 * self.person + 0.25 * self.unmapped if lenient else 0.2 * self.person + self.unmapped
        )
        against = self.short + 2 * self.through + 0.3 * self.grazed + unknowable
        return agreed / max(agreed + against, 1)


class FitJudge:
    def __init__(self, field: DistanceField) -> None:
        self._field = field
        self._tolerance = max(0.12, 1.5 * field.grid.resolution), 0.015
        self._verdicts, self._totals = np.zeros(DIRECTIONS, np.uint8), np.zeros(len(Fit._fields))
        self._outputs = self._verdicts.ctypes.data, self._totals.ctypes.data

    def judge(self, beams: Beams, pose: Pose, most: int = _JUDGED) -> Fit:
        scan = beams.address, min(most, beams.count)
        _judge_beams(self._field.address, *scan, *pose, *self._tolerance, *self._outputs)
        return Fit(*self._totals.tolist())

    def verdicts(self, beams: Beams, pose: Pose) -> NDArray[np.uint8]:
        """A `Verdict` for every beam."""
        self.judge(beams, pose, DIRECTIONS)
        return self._verdicts[: beams.count].copy()
