"""A drive through any map, for timing. Its ranges are the filter's own rays, so it proves no accuracy."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from drivers.sim.lidar import Lidar
from estimator.geometry import Pose
from estimator.readings import Odometry, Reading, Scan
from maps.field import DistanceField
from maps.grid import FREE

_SPEED, _TURN_RATE = 0.4, 1.0
_ROOM = 0.25  # metres kept from walls
_TICKS = 4  # odometry readings in each sweep
_SLIP = 0.05


def wander(
    field: DistanceField, start: Pose, lidar: Lidar, rng: np.random.Generator
) -> Iterator[tuple[Reading, Pose]]:
    """Readings without end, each with the true pose. The robot drives ahead, and turns when it is blocked."""
    pose, wheels, t = start, Pose(), 0.0
    tick = 1 / (lidar.rate * _TICKS)
    while True:
        angles, offsets = lidar.beams(rng)
        ranges = []
        for part in np.array_split(np.arange(len(angles)), _TICKS):
            step = Pose(_SPEED * tick) if _clear_ahead(field, pose) else Pose(theta=_TURN_RATE * tick)
            t += tick
            x, y, _ = pose.compose(Pose(step.x / 2))
            headings = pose.theta + step.theta * np.linspace(0, 1, len(part))
            ranges.append(field.cast(x, y, headings + angles[part], lidar.max_range))
            pose, wheels = (
                pose.compose(step),
                wheels.compose(Pose(*rng.normal(step, _SLIP * np.abs(step)).tolist())),
            )
            yield Odometry(t, wheels), pose
        # A surface lies, on average, half way through the cell that holds it.
        measured = lidar.measure(np.concatenate(ranges) + field.grid.resolution / 2, rng)
        yield Scan(t, angles, measured, offsets, lidar.max_range), pose


def _clear_ahead(field: DistanceField, pose: Pose) -> bool:
    x, y = pose.x + _ROOM * math.cos(pose.theta), pose.y + _ROOM * math.sin(pose.theta)
    return bool(field.grid.at(x, y) == FREE and field.distance_at(x, y) > _ROOM)
