"""A differential-drive base: what its wheels do, where that takes it, and its odometry."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from drivers.sim.world import World
from drivers.wheels.kinematics import roll
from estimator.geometry import Pose


@dataclass(frozen=True, slots=True)
class Chassis:
    radius: float = 0.16
    track: float = 0.24
    """The true wheel separation."""
    cruise: float = 0.4
    """The autopilot's speed, in m/s."""
    acceleration: float = 1.0
    angular_acceleration: float = 4.0
    slip: float = 0.005
    """The σ of each wheel's slip over one metre. It grows with the root of the distance.

    The default makes the heading wander 1.7° in a metre. Four robots in public logs show 0.5° to 1.8°.
    """
    left_scale: float = 1.004
    """The travel that odometry reports for each metre that the wheel turns."""
    right_scale: float = 1.006
    track_scale: float = 1.02
    """The track that odometry assumes, over the true one."""


class Base:
    def __init__(self, chassis: Chassis, world: World, pose: Pose, rng: np.random.Generator):
        self._chassis, self._world, self._rng = chassis, world, rng
        self.odometry = Pose()
        self.left = self.right = 0.0
        """How far each wheel's rim has turned, in metres: what a perfect encoder would count."""
        self.place(pose)

    def place(self, pose: Pose) -> None:
        self.pose = pose
        self._v = self._omega = 0.0
        self._room = 0.0

    def step(self, dt: float, v: float, omega: float, grip: float) -> None:
        """Accelerates to the given speeds. `grip` is the share of the wheels' turning that moves the base."""
        chassis = self._chassis
        self._v += clamp(v - self._v, chassis.acceleration * dt)
        self._omega += clamp(omega - self._omega, chassis.angular_acceleration * dt)
        ahead, turn = self._v * dt, self._omega * dt * chassis.track / 2
        left, right = ahead - turn, ahead + turn
        a, b = self._rng.standard_normal(2).tolist()
        on_left = grip * (left + a * chassis.slip * math.sqrt(abs(left)))
        on_right = grip * (right + b * chassis.slip * math.sqrt(abs(right)))
        pose = roll(self.pose, on_left, on_right, chassis.track)
        if self._bumps(pose):
            # The wheels stall against the obstacle, but a round base can still turn on the spot.
            self._v, left, right = 0.0, -turn, turn
            pose = roll(self.pose, grip * left, grip * right, chassis.track)
        self.pose = pose
        self.left += left
        self.right += right
        believed_track = chassis.track * chassis.track_scale
        self.odometry = roll(
            self.odometry, left * chassis.left_scale, right * chassis.right_scale, believed_track
        )

    def _bumps(self, pose: Pose) -> bool:
        # Measuring is slow, so it waits until the room found last time has been used up.
        self._room -= self.pose.distance_to(pose)
        if self._room > 0:
            return False
        clearance = float(self._world.clearance(pose.x, pose.y))
        self._room = clearance - self._chassis.radius
        return self._room < 0 and clearance < float(self._world.clearance(self.pose.x, self.pose.y))


def clamp(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))
