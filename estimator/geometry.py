"""Poses in the plane: metres and radians, x ahead, anticlockwise positive."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
SAME_PLACE = 0.3, 0.2
"""Metres and radians within which scan matching leads from two poses to one."""
_Angle = TypeVar("_Angle", float, Floats)


def wrap(angle: _Angle) -> _Angle:
    """The same angle, from -π up to π."""
    return (angle + math.pi) % math.tau - math.pi


def nearest_right_angle(angle: float) -> float:
    return round(angle / (math.pi / 2)) * math.pi / 2


class Pose(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    theta: float = 0.0

    def compose(self, step: Pose) -> Pose:
        """Where `step`, taken from this pose, ends."""
        x, y, theta = self
        c, s = math.cos(theta), math.sin(theta)
        ahead, left, turn = step
        return new_pose((x + c * ahead - s * left, y + s * ahead + c * left, wrap(theta + turn)))

    def step_to(self, other: Pose) -> Pose:
        """`other` as seen from this pose."""
        x, y, theta = self
        c, s = math.cos(theta), math.sin(theta)
        dx, dy = other.x - x, other.y - y
        return new_pose((c * dx + s * dy, c * dy - s * dx, wrap(other.theta - theta)))

    def inverse(self) -> Pose:
        return self.step_to(Pose())

    def distance_to(self, other: Pose) -> float:
        return math.hypot(other.x - self.x, other.y - self.y)


ORIGIN = Pose()
new_pose: Callable[[Iterable[float]], Pose] = partial(tuple.__new__, Pose)
"""From exactly three numbers, in half the time that `Pose` takes."""


class Placed(Protocol):
    """A pose, or a belief about one."""

    @property
    def x(self) -> float: ...
    @property
    def y(self) -> float: ...
    @property
    def theta(self) -> float: ...


def same_place(a: Placed, b: Placed, metres: float = SAME_PLACE[0], radians: float = SAME_PLACE[1]) -> bool:
    return math.hypot(a.x - b.x, a.y - b.y) < metres and abs(wrap(a.theta - b.theta)) < radians


def compose(poses: ArrayLike, steps: ArrayLike) -> Floats:
    """`Pose.compose` over arrays whose last axis is x, y, theta."""
    a, b = np.asarray(poses, float), np.asarray(steps, float)
    c, s, x, y = np.cos(a[..., 2]), np.sin(a[..., 2]), b[..., 0], b[..., 1]
    return np.stack([a[..., 0] + c * x - s * y, a[..., 1] + s * x + c * y, wrap(a[..., 2] + b[..., 2])], -1)


def between(poses: ArrayLike, others: ArrayLike) -> Floats:
    """`Pose.step_to` over arrays whose last axis is x, y, theta."""
    a = np.asarray(poses, float)
    c, s, d = np.cos(a[..., 2]), np.sin(a[..., 2]), np.asarray(others, float) - a
    return np.stack([c * d[..., 0] + s * d[..., 1], c * d[..., 1] - s * d[..., 0], wrap(d[..., 2])], -1)
