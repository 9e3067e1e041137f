"""Stands between commands and motors: limits them, and stops the motors when they cease or go wrong."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from drivers.device import Clock, Motors
from drivers.wheels.kinematics import Pair, rim_speeds
from drivers.wheels.wheel_check import WheelCheck, WheelFault
from estimator.readings import Odometry
from piloc.errors import InputError

HOLD = 0.3
"""Seconds for which a command holds. The rest of half a second is for the step, the wire and the motor."""
_STEP, _STEP_AT_REST = 0.03, 0.25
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
        check: WheelCheck | None = None,
        explain: Callable[[WheelFault], str] = str,
        clock: Clock = time.monotonic,
    ):
        """`explain` says what to do about a fault that `check` finds."""
        self.directions: Pair = (1.0, 1.0)
        """The way that each wheel was last driven, which is also the way that it coasts."""
        self.turns = 0
        self._motors, self._track, self.limits = motors, track, limits
        self._check, self._explain, self._clock = check, explain, clock
        self._wheel_fault: WheelFault | None = None
        self._driver_let_go, self._failure, self._logged = False, "", ""
        self._lock, self._roused = threading.RLock(), threading.Event()
        self._wanted = self._speeds = _REST
        self._commanded = self._stepped = self._counted = 0.0
        self._closed = False

    @property
    def moving(self) -> bool:
        return self._wanted != _REST or self._speeds != _REST

    @property
    def fault(self) -> str:
        """Why the motors cannot run, or else why they were last stopped."""
        wheel = self._wheel_fault
        return self._motors.error or (self._explain(wheel) if wheel else self._failure)

    @property
    def blocked(self) -> bool:
        """Whether commands to move are refused."""
        wheel = self._wheel_fault
        return bool(self._motors.error or (wheel and (wheel.miswired or not self._driver_let_go)))

    def let_go(self) -> None:
        """The driver has stopped asking, so a wheel that was only blocked may be tried again."""
        self._driver_let_go = True

    def add_odometry(self, odometry: Odometry) -> None:
        if not self._check:
            return
        with self._lock:
            self._counted = self._clock()
            if fault := self._check.add(odometry, rim_speeds(*self._speeds, self._track)):
                self._stop_for(fault)
            elif (old := self._wheel_fault) and old.miswired and not old.opposed:
                self._wheel_fault = None if self._check.has_counted(old.side) else old

    def command(self, v: float, omega: float) -> None:
        """Speeds past a limit are scaled down together, so that the curve stays the same."""
        if not (math.isfinite(v) and math.isfinite(omega)):
            self.halt()
            raise InputError("v and omega must be finite numbers; the motors are stopped")
        limits, size = self.limits, max(abs(v), abs(omega), 1.0)
        # Shrinking first keeps huge numbers from overflowing.
        v, omega = v / size, omega / size
        fastest_rim = max(map(abs, rim_speeds(v, omega, self._track)))
        load = max(abs(v) / limits.speed, abs(omega) / limits.turn_rate, fastest_rim / limits.rim_speed)
        scale = min(size, 1 / load) if load else 0.0
        with self._lock:
            if self._closed:
                return
            if scale and self.blocked:
                raise InputError(f"the motors cannot run: {self.fault}")
            if scale:
                self._wheel_fault = None
            self._commanded = self._clock()
            if not self.moving:
                self._stepped = self._counted = self._commanded
            self._wanted = (v * scale, omega * scale)
            self._roused.set()

    def halt(self) -> None:
        with self._lock:
            self._wanted = self._speeds = _REST
            if self._check:
                self._check.rest()
            if not self._closed:
                self._motors.stop()

    def run(self, stopping: threading.Event) -> None:
        try:
            self.halt()
            while not stopping.wait(_STEP):
                self.step()
                self.turns += 1
                self._roused.clear()
                if not (self.moving or stopping.is_set()):
                    self._roused.wait(_STEP_AT_REST)
        finally:
            self.halt()

    def step(self) -> None:
        with self._lock:
            if self._closed:
                return
            ready, now = self._motors.ready(), self._clock()
            if self.moving and (not ready or now - self._commanded > HOLD):
                self.halt()
            elif self.moving and self._check and (silence := self._check.silence(now - self._counted)):
                self._stop_for(silence)
            elif self.moving:
                dt, self._stepped = min(now - self._stepped, _LONGEST_STEP), now
                try:
                    self._drive(self._ramped(dt))
                except OSError as error:
                    self.halt()
                    self._failure = str(error)
                except BaseException:
                    self.halt()
                    raise
            if (fault := self.fault) and fault != self._logged:
                _log.warning("the motors are stopped: %s", fault)
            self._logged = fault

    def close(self) -> None:
        with self._lock:
            self.halt()
            self._closed = True
            self._motors.close()

    def _stop_for(self, fault: WheelFault) -> None:
        self._wheel_fault, self._driver_let_go = fault, False
        self.halt()

    def _ramped(self, dt: float) -> tuple[float, float]:
        (v, omega), limits = self._speeds, self.limits
        dv, domega = self._wanted[0] - v, self._wanted[1] - omega
        needed = max(abs(dv) / limits.acceleration, abs(domega) / limits.turn_acceleration)
        return self._wanted if needed <= dt else (v + dv * dt / needed, omega + domega * dt / needed)

    def _drive(self, speeds: tuple[float, float]) -> None:
        left, right = rim_speeds(*speeds, self._track)
        self._motors.set_speeds(left, right)
        self._speeds, self._failure = speeds, ""
        self.directions = (
            math.copysign(1, left or self.directions[0]),
            math.copysign(1, right or self.directions[1]),
        )
