"""A robot in a world: its readings, and the truth behind them."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator

import numpy as np

from drivers.sim import worlds
from drivers.sim.autopilot import Autopilot, Floor
from drivers.sim.chassis import Base, Chassis
from drivers.sim.history import ROUNDING, TICK, History
from drivers.sim.lidar import A1, Lidar
from drivers.sim.people import Person, cast_at_people
from drivers.sim.world import World
from estimator.geometry import Floats, Pose, compose, wrap
from estimator.readings import Mount, Odometry, Reading, Scan


class Simulation:
    """Time starts at 0 and passes only when asked to. Any thread may call any method.

    Commands take effect within one 20 ms tick, and never change the truth behind a reading already given.
    The path depends on the seed and the commands, not on the lidar or the people.
    """

    def __init__(
        self,
        world: World | None = None,
        seed: int = 0,
        *,
        start: Pose | None = None,
        chassis: Chassis | None = None,
        lidar: Lidar = A1,
        mount: Mount | None = None,
        odometry_rate: float = 20.0,
        people: int = 0,
        history: float = 120.0,
    ):
        """An `odometry_rate` of 0 gives no odometry. `history` is how many seconds of truth are kept."""
        self.world = world or worlds.flat()
        self.start = start or self.world.start
        self.chassis, self.lidar, self.mount = chassis or Chassis(), lidar, mount or Mount()
        self.now = 0.0
        streams = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(4))
        wheel_rng, self._lidar_rng, self._people_rng, self._kidnap_rng = streams
        self._lock = threading.RLock()
        self._base = Base(self.chassis, self.world, self.start, wheel_rng)
        self._floor = Floor(self.world, self.chassis.radius)
        self.people = [Person(*self._floor.random_pose(self._people_rng)[:2]) for _ in range(people)]
        self._history = History(history, self._state(), angles=(2, 5))
        self._autopilot: Autopilot | None = None
        self._command: tuple[float, float] | None = None
        self._grip = 1.0
        self._cover = (0.0, math.nan)
        self._odometry_period = 1 / odometry_rate if odometry_rate else math.inf
        self._odometry_due = 0.0 if odometry_rate else math.inf
        self._sweep_began = 0.0

    def readings(self, seconds: float = math.inf) -> Iterator[Reading]:
        """Odometry and scans for that much longer, in time order. The next call continues from there."""
        end = self.now + seconds
        while (reading := self._next_reading(end + ROUNDING)) is not None:
            yield reading
        self.advance_to(end)

    def truth_at(self, t: float) -> Pose:
        """The base's true pose. A time that is yet to come, or long forgotten, is a ValueError."""
        x, y, theta = self._state_at(t)[:3]
        return Pose(x, y, wrap(theta))

    def odometry_at(self, t: float) -> Pose:
        """The odometry pose, with wheel slip and miscalibration. It starts at zero."""
        x, y, theta = self._state_at(t)[3:6]
        return Pose(x, y, wrap(theta))

    def wheel_travel_at(self, t: float) -> tuple[float, float]:
        """How far the left and right wheels have truly turned, in metres, forwards positive."""
        left, right = self._state_at(t)[6:]
        return left, right

    def drive(self, v: float, omega: float) -> None:
        """Takes over from the autopilot, and holds these speeds until told otherwise."""
        if not (math.isfinite(v) and math.isfinite(omega)):
            raise ValueError("speeds must be finite")
        with self._lock:
            self._command, self._autopilot = (v, omega), None

    def resume_tour(self) -> None:
        with self._lock:
            self._command = None

    def kidnap(self, pose: Pose | None = None) -> Pose:
        """Moves the robot there, or somewhere far away, with no change in odometry. Returns the pose."""
        with self._lock:
            if pose is None:
                places = [self._floor.random_pose(self._kidnap_rng) for _ in range(8)]
                pose = max(places, key=lambda place: min(self._base.pose.distance_to(place), 3.0))
            self._base.place(pose)
            self._autopilot = None
            return pose

    def set_grip(self, grip: float) -> None:
        """The share of the wheels' turning that moves the robot: 1 as a rule, 0 for spinning in place."""
        self._grip = grip

    def cover(self, share: float = 1.0, distance: float = math.nan) -> None:
        """Blocks that share of a turn, about the lidar's front, or nothing if it is 0.

        Blocked beams are invalid, as under a cloth, unless what blocks them is at some `distance`.
        """
        self._cover = (share, distance)

    def advance_to(self, t: float) -> None:
        """Lets time pass without taking readings. A time already past changes nothing."""
        with self._lock:
            while self._history.end < t - ROUNDING:
                self._tick()
            self.now = max(self.now, t)

    def sweep(self) -> Scan:
        """The lidar's next turn. Time passes up to its end."""
        with self._lock:
            self._sweep_began = t = self._sweep_due()
            angles, offsets = self.lidar.beams(self._lidar_rng)
            self.advance_to(t)
            ranges = self.measure(t + offsets, angles)
            return Scan(t, angles, ranges, offsets, self.lidar.max_range, self.mount)

    def measure(self, times: Floats, angles: Floats) -> Floats:
        """What the lidar reads at these recent times and angles, for a device that plans its own beams."""
        with self._lock:
            x, y, yaw, upside_down = self.mount
            rays = compose(self._history.over(times, 3), (x, y, yaw))
            rays[:, 2] += -angles if upside_down else angles
            ranges = self.world.cast(*rays.T)
            if self.people:
                ranges = np.minimum(ranges, cast_at_people(self.people, rays, times - self._history.end))
            share, distance = self._cover
            if share:
                blocked = np.abs(wrap(angles)) <= share * math.pi
                ranges[blocked] = np.minimum(ranges[blocked], distance)
            return self.lidar.measure(ranges, self._lidar_rng)

    def _next_reading(self, end: float) -> Reading | None:
        with self._lock:
            if self._odometry_due < self.now - ROUNDING:
                self._odometry_due = self.now
            t, sweep_due = self._odometry_due, self._sweep_due()
            if min(t, sweep_due) > end:
                return None
            if sweep_due < t:
                return self.sweep()
            self._odometry_due += self._odometry_period
            self.advance_to(t)
            return Odometry(t, self.odometry_at(t))

    def _sweep_due(self) -> float:
        due = self._sweep_began + 1 / self.lidar.rate
        # Turns that nobody took are gone.
        return self.now if due < self.now - ROUNDING else due

    def _tick(self) -> None:
        base, before, command = self._base, self._state(), self._command
        if command is None:
            self._autopilot = self._autopilot or Autopilot(self._floor, self.chassis, base.pose)
            command = self._autopilot.steer(base.pose)
        base.step(TICK, *command, self._grip)
        for person in self.people:
            person.step(TICK, self.world, base.pose, self._people_rng)
        self._history.append(before, self._state())

    def _state(self) -> tuple[float, ...]:
        return (*self._base.pose, *self._base.odometry, self._base.left, self._base.right)

    def _state_at(self, t: float) -> list[float]:
        with self._lock:
            return self._history.at(t)
