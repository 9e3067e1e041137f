"""Stands between commands and motors: limits them, and stops the motors when they cease."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from drivers.device import Clock, Motors
from drivers.wheels.kill_guard import KillGuard
from drivers.wheels.kinematics import Pair, rim_speeds
from piloc.errors import InputError

HOLD = 0.3
"""Seconds for which a command holds. The rest of half a second is for the step, the wire and the motor."""
_STEP = 0.03
_LONGEST_STEP = 0.1
_REST = (0.0, 0.0)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Limits:
    speed: float
    turn_rate: float
    acceleration: float
    turn_acceleration: float
    rim_speed: float


class SpeedLimiter:
    """Any thread may call any method. Commands are ramped; every kind of stop is at once."""

    def __init__(
        self,
        motors: Motors,
        track: float,
        limits: Limits,
        *,
        guard: KillGuard | None = None,
        release: Callable[[], None] | None = None,
        clock: Clock = time.monotonic,
    ):
        """`release` lets go of the motors' hardware, on closing."""
        self.directions: Pair = (1.0, 1.0)
        """The way that each wheel was last driven, which is also the way that it coasts."""
        self.fault: str | None = None
        """Why the last attempt to drive failed, if it did."""
        self._motors, self._track, self._limits = motors, track, limits
        self._guard, self._release, self._clock = guard, release, clock
        self._lock = threading.RLock()
        self._wanted = self._speeds = _REST
        self._commanded = self._stepped = 0.0
        self._closed = False

    @property
    def moving(self) -> bool:
        return self._wanted != _REST or self._speeds != _REST

    def command(self, v: float, omega: float) -> None:
        """Speeds past a limit are scaled down together, so that the curve stays the same."""
        if not (math.isfinite(v) and math.isfinite(omega)):
            self.halt()
            raise InputError("v and omega must be finite numbers; the motors are stopped")
        limits, size = self._limits, max(abs(v), abs(omega), 1.0)
        # Shrinking first keeps huge numbers from overflowing.
        v, omega = v / size, omega / size
        fastest_rim = max(map(abs, rim_speeds(v, omega, self._track)))
        load = max(abs(v) / limits.speed, abs(omega) / limits.turn_rate, fastest_rim / limits.rim_speed)
        scale = min(size, 1 / load) if load else 0.0
        with self._lock:
            if self._closed:
                return
            self._commanded = self._clock()
            if not self.moving:
                self._stepped = self._commanded
            self._wanted = (v * scale, omega * scale)

    def halt(self) -> None:
        with self._lock:
            self._wanted = self._speeds = _REST
            if not self._closed:
                self._motors.stop()

    def run(self, stopping: threading.Event) -> None:
        try:
            self.halt()
            while not stopping.wait(_STEP):
                self.step()
        finally:
            self.halt()

    def step(self) -> None:
        with self._lock:
            if not self.moving:
                return
            now = self._clock()
            if now - self._commanded > HOLD:
                self.halt()
                return
            dt, self._stepped = min(now - self._stepped, _LONGEST_STEP), now
            try:
                self._drive(self._ramped(dt))
            except OSError as error:
                self.halt()
                if str(error) != self.fault:
                    _log.warning("The motors are stopped: %s", error)
                self.fault = str(error)
            except BaseException:
                self.halt()
                raise

    def close(self) -> None:
        with self._lock:
            self.halt()
            self._closed = True
            if self._release:
                self._release()
            if self._guard:
                self._guard.dismiss()

    def _ramped(self, dt: float) -> tuple[float, float]:
        (v, omega), limits = self._speeds, self._limits
        dv, domega = self._wanted[0] - v, self._wanted[1] - omega
        needed = max(abs(dv) / limits.acceleration, abs(domega) / limits.turn_acceleration)
        return self._wanted if needed <= dt else (v + dv * dt / needed, omega + domega * dt / needed)

    def _drive(self, speeds: tuple[float, float]) -> None:
        if self._guard:
            self._guard.arm()
        left, right = rim_speeds(*speeds, self._track)
        self._motors.set_speeds(left, right)
        self._speeds, self.fault = speeds, None
        self.directions = (
            math.copysign(1, left or self.directions[0]),
            math.copysign(1, right or self.directions[1]),
        )
