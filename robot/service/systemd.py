"""Tells systemd how the service is doing, by the datagrams of sd_notify(3)."""

from __future__ import annotations

import math
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from robot.util.log import printable

_STATUS_CHARS = 400
EXTEND_EVERY_S, _EXTEND_BY_S = 5.0, 60
_STUCK_S = 3.0  # before the status names a thread
_WORKING = 0.02  # of a core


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

    @contextmanager
    def starting(self) -> Iterator[None]:
        """Asks for more time to start, for as long as the block keeps the processor busy."""
        done = threading.Event()

        def extend() -> None:
            used = time.process_time()
            while not done.wait(EXTEND_EVERY_S):
                before, used = used, time.process_time()
                if used - before > _WORKING * EXTEND_EVERY_S:
                    self._send(f"EXTEND_TIMEOUT_USEC={_EXTEND_BY_S * 1_000_000}")

        threading.Thread(target=extend, name="start-up", daemon=True).start()
        try:
            yield
        finally:
            done.set()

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


class Turning(Protocol):
    turns: int
    """Rises for as long as its thread's loop runs."""


class Watchdog:
    """Tells systemd that the service is alive only while no thread has paused for longer than it may."""

    def __init__(
        self, notifier: Notifier, threads: Mapping[str, tuple[Turning, float]], status: Callable[[], str]
    ) -> None:
        self._notifier, self._threads, self._status = notifier, threads, status
        self._seen = dict.fromkeys(threads, (0, time.monotonic()))
        self._ready = False

    def tick(self) -> None:
        now, paused = time.monotonic(), {}
        for name, (thread, limit) in self._threads.items():
            if thread.turns != self._seen[name][0]:
                self._seen[name] = thread.turns, now
            elif (seconds := now - self._seen[name][1]) > limit:
                paused[name] = seconds
        if stuck := [name for name, seconds in paused.items() if seconds > _STUCK_S]:
            self._notifier.status(f"the {stuck[0]} thread is stuck")
        if paused:
            return
        if not self._ready:
            self._ready = True
            self._notifier.ready()
        self._notifier.alive()
        self._notifier.status(self._status())
