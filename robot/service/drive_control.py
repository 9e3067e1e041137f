"""Which client is driving. Everything here runs on the server's thread, except `close`."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING, Any

from drivers.device import Clock
from piloc.errors import InputError

if TYPE_CHECKING:
    from drivers.wheels.speed_limiter import SpeedLimiter

LEASE_S = 1.0
"""A client that is silent for this long has given up its lease."""


class Lease:
    """Lets one client at a time do something, for as long as it keeps doing it."""

    def __init__(self, refusal: str) -> None:
        self.holder: object = None
        self._refusal = refusal
        self._ends = 0.0

    def take(self, client: object, now: float) -> bool:
        """True if the lease is a new one."""
        is_new = self.holder is None or now >= self._ends
        if not is_new and client is not self.holder:
            raise InputError(self._refusal)
        self.holder, self._ends = client, now + LEASE_S
        return is_new

    def give_up(self, client: object) -> bool:
        """True if the lease was that client's."""
        held = client is self.holder
        if held:
            self.holder = None
        return held


class DriveControl:
    def __init__(self, limiter: SpeedLimiter | None, clock: Clock) -> None:
        self._limiter, self._clock = limiter, clock
        self._lease = Lease("another client is driving; wait until it lets go")
        self.held = self._overruled = False
        self._closed = False
        self._lock = threading.Lock()

    def drive(self, client: object, v: float, omega: float) -> None:
        with self._lock:
            if self._limiter is None:
                raise InputError("this service has no motors; set motors.kind")
            if self._closed:
                raise InputError("the service is stopping")
            if self.held:
                raise InputError("the robot is on hold; send release, or run `piloc release`")
            if self._lease.take(client, self._clock()) or v == omega == 0:
                self._overruled = False
                self._limiter.let_go()
            if self._overruled:
                raise InputError("another client stopped the robot; send zero speeds, then drive again")
            self._limiter.command(v, omega)

    def stop(self, client: object) -> None:
        """Another client's stop lasts until the driver lets go, or its next command would undo it."""
        self._halt()
        self._overruled = not self._lease.give_up(client)

    def hold(self) -> None:
        """Unlike a stop, this outlasts a program that keeps trying."""
        self.held = True
        self._halt()

    def release(self) -> None:
        self.held = False

    def health(self) -> dict[str, Any] | None:
        if (limiter := self._limiter) is None:
            return None
        limits = {
            "max_speed": min(limiter.limits.speed, limiter.limits.rim_speed),
            "max_turn_rate": limiter.limits.turn_rate,
        }
        return {"moving": limiter.moving, "error": limiter.fault, "held": self.held, **limits}

    def leave(self, client: object) -> None:
        if self._lease.give_up(client):
            self._halt()

    def close(self) -> None:
        """Stops the motors permanently."""
        with self._lock:
            self._closed = True
        self._halt()

    def _halt(self) -> None:
        if self._limiter:
            self._limiter.halt()
