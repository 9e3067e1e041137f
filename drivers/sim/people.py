"""People who stroll about, stop for a while, and keep out of the robot's way."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from drivers.sim.world import World, range_to_circle
from estimator.geometry import Floats, Pose

RADIUS = 0.17
_PERSONAL_SPACE = 0.7
_STRIDES = np.arange(1, 21) * 0.15


@dataclass(slots=True)
class Person:
    x: float
    y: float
    vx: float = 0.0
    vy: float = 0.0
    time_left: float = 0.0
    """Seconds until they choose what to do next. With `inf`, they never do."""

    def step(self, dt: float, world: World, robot: Pose, rng: np.random.Generator) -> None:
        dx, dy = self.x - robot.x, self.y - robot.y
        near = math.hypot(dx, dy) < _PERSONAL_SPACE
        in_the_way = near and dx * self.vx + dy * self.vy < 0 and self.time_left < math.inf
        if self.time_left < dt or in_the_way:
            self._choose(world, math.atan2(dy, dx) if near else None, rng)
        self.x += self.vx * dt
        self.y += self.vy * dt
        self.time_left -= dt

    def _choose(self, world: World, away: float | None, rng: np.random.Generator) -> None:
        self.vx, self.vy, self.time_left = 0.0, 0.0, 0.3
        if away is None and rng.random() < 0.25:
            self.time_left = rng.uniform(0.5, 2.0)
            return
        headings = rng.uniform(-math.pi, math.pi, 4) if away is None else away + rng.uniform(-1.5, 1.5, 4)
        c, s = np.cos(headings), np.sin(headings)
        clear = (
            world.clearance(self.x + np.outer(c, _STRIDES), self.y + np.outer(s, _STRIDES)) > RADIUS + 0.03
        )
        strides = clear.cumprod(1).sum(1)
        best = strides.argmax()
        if strides[best]:
            speed = rng.uniform(0.6, 1.3)
            self.vx, self.vy = float(speed * c[best]), float(speed * s[best])
            self.time_left = float(_STRIDES[strides[best] - 1] / speed)


def cast_at_people(people: list[Person], rays: Floats, offsets: Floats) -> Floats:
    """The range to the nearest person along each ray (x, y, heading), taken `offsets` seconds from now."""
    x, y, vx, vy = np.array([(p.x, p.y, p.vx, p.vy) for p in people]).T[:, :, None]
    dx, dy = x + vx * offsets - rays[:, 0], y + vy * offsets - rays[:, 1]
    heading = rays[:, 2].copy()  # NumPy 1.24 may round a strided array's sines differently each time
    return np.asarray(range_to_circle(dx, dy, RADIUS, np.cos(heading), np.sin(heading)).min(0))
