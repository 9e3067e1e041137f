"""Tells systemd how the service is doing, by the datagrams of sd_notify(3)."""

from __future__ import annotations

import math
import os
import socket
import time
from collections.abc import Callable
from typing import Any

from robot.service.estimator_loop import EstimatorLoop
from robot.util.terminal import printable

_STATUS_CHARS = 400


class Notifier:
    """Does nothing without an address. It never waits or raises, and holds nothing that needs closing."""

    def __init__(
        self, address: str = "", watchdog_s: float = 0.0, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._watchdog_s = watchdog_s
        self._clock = clock
        self._ping_due = -math.inf
        self._status = ""

    @classmethod
    def from_environment(cls) -> Notifier:
        micros = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
        watchdog_s = float(micros) / 1e6 if is_ours and micros.isdecimal() else 0.0
        return cls(os.environ.get("NOTIFY_SOCKET", ""), watchdog_s)

    def ready(self) -> None:
        self._send("READY=1")

    def status(self, text: str) -> None:
        """The line that `systemctl status` shows. It is sent only when it changes."""
        line = printable(text).replace("\n", " ")[:_STATUS_CHARS]
        if line != self._status and self._send(f"STATUS={line}"):
            self._status = line

    def alive(self) -> None:
        """For the working loop to call as often as it likes. A ping goes out four times a watchdog period."""
        if self._watchdog_s and (now := self._clock()) >= self._ping_due and self._send("WATCHDOG=1"):
            self._ping_due = now + self._watchdog_s / 4

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> bool:
        if not self._address:
            return False
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
        except OSError:
            return False
        return True


class Watchdog:
    """Tells systemd that the service is alive only while the estimator's loop is running."""

    def __init__(
        self, notifier: Notifier, loop: EstimatorLoop, devices: Callable[[], dict[str, Any]]
    ) -> None:
        self._notifier, self._loop, self._devices = notifier, loop, devices
        self._turns = 0

    def tick(self) -> None:
        if self._loop.turns == self._turns:
            return
        if not self._turns:
            self._notifier.ready()
        self._turns, latest = self._loop.turns, self._loop.latest
        self._notifier.alive()
        parts = [": ".join(filter(None, (latest.status, latest.reason))) if latest else "starting"]
        for name, health in self._devices().items():
            if health["state"] != "working":
                parts.append(f"{name}: {health['error'] or health['state']}")
        self._notifier.status("; ".join(parts))
