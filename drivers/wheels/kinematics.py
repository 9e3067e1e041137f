"""Between encoder ticks, the travel of two wheels, and the motion of the base."""

from __future__ import annotations

import math
from dataclasses import dataclass

from estimator.geometry import Pose, new_pose

Pair = tuple[float, float]
"""Left, then right."""


@dataclass(frozen=True, slots=True)
class Wheels:
    """Ticks come in the order of the wiring. All else is about the true left and right wheel."""

    left_radius: float
    right_radius: float
    track: float
    ticks_per_turn: float
    """Rising and falling edges on all of one encoder's channels."""
    swap: bool = False
    reverse_left: bool = False
    reverse_right: bool = False

    def travel(self, first: float, second: float) -> Pair:
        """The metres that the wheels roll forwards in these ticks."""
        left, right = (second, first) if self.swap else (first, second)
        per_left, per_right = self._metres_per_tick()
        return left * per_left, right * per_right

    def ticks(self, left: float, right: float) -> Pair:
        """The inverse of `travel`."""
        per_left, per_right = self._metres_per_tick()
        left, right = left / per_left, right / per_right
        return (right, left) if self.swap else (left, right)

    @property
    def tick(self) -> float:
        """The longer of the two wheels' ticks, in metres."""
        return max(map(abs, self._metres_per_tick()))

    def _metres_per_tick(self) -> Pair:
        angle = math.tau / self.ticks_per_turn
        return (
            self.left_radius * (-angle if self.reverse_left else angle),
            self.right_radius * (-angle if self.reverse_right else angle),
        )


def roll(pose: Pose, left: float, right: float, track: float) -> Pose:
    """Where the base ends if its wheels travel so far, along one arc."""
    half = (right - left) / track / 2
    chord = (left + right) / 2 * (math.sin(half) / half if half else 1.0)
    return pose.compose(new_pose((chord * math.cos(half), chord * math.sin(half), 2 * half)))


def rim_speeds(v: float, omega: float, track: float) -> Pair:
    return v - omega * track / 2, v + omega * track / 2


def base_speeds(left: float, right: float, track: float) -> tuple[float, float]:
    """The inverse of `rim_speeds`."""
    return (left + right) / 2, (right - left) / track
