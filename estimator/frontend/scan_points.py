"""A scan as keyframes keep it: its returns, and which way the surface faces at each."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimator.beams import Beams
from estimator.geometry import Floats, Pose
from maps.support.native import address, kernel

_gather_spots = kernel("estimator", "gather_spots", "p pp")


class ScanPoints:
    """`spots` are x, y and a unit normal, or zeros, in the base frame. The lidar was at `origin`."""

    __slots__ = ("argument", "details", "origin", "spots")

    def __init__(
        self,
        spots: NDArray[np.float32],
        origin: tuple[float, float],
        details: NDArray[np.float32] | None = None,
    ) -> None:
        self.spots, self.origin, self.details = spots, origin, details
        self.argument = address(spots, np.float32, len(spots), 4), len(spots)
        """What a kernel takes as `const Spot *` and its count."""

    def __reduce__(self) -> tuple[type[ScanPoints], tuple[object, ...]]:
        # An address means nothing in another process.
        return ScanPoints, (self.spots, self.origin, self.details)

    @classmethod
    def of(cls, beams: Beams) -> ScanPoints:
        spots, details = np.empty((beams.returns, 4), np.float32), np.empty((beams.returns, 2), np.float32)
        _gather_spots(beams.address, spots.ctypes.data, details.ctypes.data)
        return cls(spots, beams.origin, details)

    @property
    def reach(self) -> float:
        """How far from the base any beam goes."""
        return math.sqrt(np.square(self.spots[:, :2]).sum(1).max(initial=1)) + math.hypot(*self.origin)

    def as_scenery(self) -> ScanPoints:
        """With no return taken for a person."""
        details = None if self.details is None else self.details * np.array([1, 0], np.float32)
        return ScanPoints(self.spots, self.origin, details)

    def straightened(self, twist: float) -> ScanPoints:
        """With the turn that de-skewing missed taken out, as if every beam were taken at once."""
        if self.details is None:
            return self
        turned = self.spots.view(np.complex64) * np.exp(1j * twist * self.details[:, :1])
        return ScanPoints(turned.astype(np.complex64).view(np.float32), self.origin)

    def placed_at(self, pose: Pose) -> Floats:
        """Where the returns lie if the base is at `pose`."""
        placed = self.spots.view(np.complex64)[:, 0] * np.exp(np.complex128(1j * pose.theta))
        return np.column_stack([placed.real + pose.x, placed.imag + pose.y]).astype(float)
