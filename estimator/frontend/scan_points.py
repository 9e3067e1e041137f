"""A scan as keyframes keep it: its returns, and which way the surface faces at each."""

from __future__ import annotations

import ctypes
import math

import numpy as np
from numpy.typing import NDArray

from estimator.beams import DIRECTIONS, Beams
from estimator.geometry import Floats, Pose
from maps.support.native import address, kernel

_gather_spots = kernel("estimator", "gather_spots", "pi pp", brief=True)
_straighten_spots = kernel("estimator", "straighten_spots", "pi p d")

Details = ctypes.Array[ctypes.c_float]
"""What a kernel takes as `const Detail *`. Only the newest scan has them."""
_Details = ctypes.c_float * (2 * DIRECTIONS)


class ScanPoints:
    """`spots` are x, y and a unit normal, or zeros, in the base frame. The lidar was at `origin`."""

    __slots__ = ("argument", "details", "origin", "spots")

    def __init__(
        self, spots: NDArray[np.float32], origin: tuple[float, float], details: Details | None = None
    ) -> None:
        self.spots, self.origin, self.details = spots, origin, details
        self.argument = address(spots, np.float32, len(spots), 4), len(spots)
        """What a kernel takes as `const Spot *` and its count."""

    def __reduce__(self) -> tuple[type[ScanPoints], tuple[object, ...]]:
        # An address means nothing in another process.
        return ScanPoints, (self.spots, self.origin)

    @classmethod
    def of(cls, beams: Beams, *, all_scenery: bool = False) -> ScanPoints:
        """With `all_scenery`, no return is taken for a person."""
        points = cls(np.empty((beams.returns, 4), np.float32), beams.origin, _Details())
        _gather_spots(beams.address, all_scenery, points.argument[0], points.details)
        return points

    @property
    def reach(self) -> float:
        """How far from the base any beam goes."""
        return math.sqrt(np.square(self.spots[:, :2]).sum(1).max(initial=1)) + math.hypot(*self.origin)

    def straightened(self, twist: float) -> ScanPoints:
        """With the turn that de-skewing missed taken out, as if every beam were taken at once."""
        if self.details is None:
            return self
        points = ScanPoints(self.spots.copy(), self.origin)
        _straighten_spots(*points.argument, self.details, twist)
        return points

    def placed_at(self, pose: Pose) -> Floats:
        """Where the returns lie if the base is at `pose`."""
        placed = self.spots.view(np.complex64)[:, 0] * np.exp(np.complex128(1j * pose.theta))
        return np.column_stack([placed.real + pose.x, placed.imag + pose.y]).astype(float)
