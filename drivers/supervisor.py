"""Keeps one device running, reopens it after a failure, and tracks its health."""

from __future__ import annotations

import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

from drivers.backoff import Backoff
from drivers.device import Clock, Device
from estimator.readings import Reading

FIRST_PAUSE_S = 0.1
LONGEST_PAUSE_S = 1.0
"""Short, since looking for a device costs little, and the robot is blind until it is found."""
SETTLED_S = 60.0
"""A device that has worked this long has its next fault logged, even if it was logged before."""

_RATE_WINDOW_S = 2.0
_MAX_LOG_LINES = 16
_SLEEP_S = 0.02


class Supervisor:
    """`run` has a thread of its own. `health` is safe from any other."""

    def __init__(
        self,
        name: str,
        device: Device,
        log: Callable[[str], None],
        *,
        warn: Callable[[str], None] | None = None,
        clock: Clock = time.monotonic,
        pauses: bool = True,
    ) -> None:
        """A device with nothing to reopen needs no `pauses` between tries, and would lose readings."""
        self.name = name
        self.is_opening, self.turns = False, 0
        self._device = device
        self._log, self._warn = log, warn or log
        self._clock = clock
        self._condition = ("starting", "")
        self._logged: set[str] = set()
        self._backoff = Backoff(FIRST_PAUSE_S * pauses, LONGEST_PAUSE_S)
        self._readings = self._failures = self._connections = 0
        self._rate = 0.0
        self._read_at: float | None = None

    def run(self, deliver: Callable[[Reading], None], stopping: threading.Event) -> None:
        """Returns at `stopping`, with the device closed. Only an error from `deliver` ends it sooner."""
        while not stopping.is_set():
            self.turns += 1
            try:
                self._serve(deliver, stopping)
            finally:
                self._rate = 0.0
                self._device.close()
            due = self._clock() + self._backoff.failed()
            # In short sleeps, since the clock may be a simulated one.
            while self._clock() < due and not stopping.wait(_SLEEP_S):
                pass

    def health(self) -> dict[str, Any]:
        (state, error), read_at = self._condition, self._read_at
        return {
            "state": state,
            "error": error,
            "description": self._device.description,
            "rate": self._rate,
            "age": None if read_at is None else self._clock() - read_at,
            "readings": self._readings,
            "failures": self._failures,
            "reconnects": max(self._connections - 1, 0),
            "counters": dict(self._device.counters),
        }

    def _serve(self, deliver: Callable[[Reading], None], stopping: threading.Event) -> None:
        """One opening of the device, up to its failure. It counts as working only once it gives readings."""
        self.is_opening = True
        try:
            self._device.open()
        except Exception as error:
            self._fail(error)
            return
        finally:
            self.is_opening = False
        working_since: float | None = None
        window = self._clock(), self._readings
        while not stopping.is_set():
            self.turns += 1
            try:
                readings = self._device.read()
            except Exception as error:
                self._fail(error)
                return
            for reading in readings:
                deliver(reading)
            now = self._clock()
            if readings:
                self._readings += len(readings)
                self._read_at = now
                self._backoff.working(now)
                if working_since is None:
                    working_since, window = now, (now, self._readings)
                    self._connections += 1
                    self._condition = ("working", "")
                    self._log_once(f"{self._device.description} is working")
                elif now - working_since >= SETTLED_S:
                    self._logged.clear()
            if now - window[0] >= _RATE_WINDOW_S:
                self._rate = (self._readings - window[1]) / (now - window[0])
                window = now, self._readings

    def _fail(self, error: Exception) -> None:
        was_working = self._condition[0] == "working"
        self._failures += 1
        if isinstance(error, OSError):
            text, detail = str(error) or type(error).__name__, ""
        else:
            # A fault in a driver costs a reopening, and not the service with its other devices.
            text = f"the driver failed with {type(error).__name__}, which is a fault in piloc"
            detail = "\n" + "".join(traceback.format_exception(error)).rstrip()
        self._condition = ("failing", text)
        if self._log_once(text, f"; trying again until it works{detail}"):
            # Every logged fault gets its recovery logged too.
            self._logged.discard(f"{self._device.description} is working")
        elif was_working:
            self._log_once("it keeps failing and coming back; the health message counts how often")

    def _log_once(self, text: str, tail: str = "") -> bool:
        if text in self._logged or len(self._logged) >= _MAX_LOG_LINES:
            return False
        self._logged.add(text)
        (self._warn if self._condition[0] == "failing" else self._log)(f"{self.name}: {text}{tail}")
        return True
