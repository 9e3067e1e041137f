"""One thread that waits for neither the terminal nor the service, and so can always stop the robot."""

import select
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from piloc.follower import Follower
from robot.teleop.console import Console, HungUp
from robot.teleop.controls import Controls
from robot.teleop.painter import Painter
from robot.teleop.screen import Screen
from robot.teleop.throttle import DIRECTIONS

_TICK_S, _FRAME_S = 0.05, 0.2
_SILENT_S = 2.0
_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


class Teleop:
    def __init__(self, service: Follower, console: Console, screen: Screen, painter: Painter) -> None:
        self.controls = Controls(service)
        self._service, self._console, self._screen, self._painter = service, console, screen, painter
        self._signals: list[int] = []
        self._drawn = 0.0

    def run(self) -> int:
        """Returns the signal that ended it, or 0."""
        with self._noting_signals():
            while (ending := self._drive()) in (signal.SIGTSTP, signal.SIGCONT):
                if ending == signal.SIGTSTP:
                    handler = signal.signal(signal.SIGTSTP, signal.SIG_DFL)
                    signal.raise_signal(signal.SIGTSTP)
                    signal.signal(signal.SIGTSTP, handler)
        return ending

    def _drive(self) -> int:
        try:
            self._console.take()
            self._signals[:] = [number for number in self._signals if number != signal.SIGCONT]
            self._painter.forget()
            self._service.received_at = time.monotonic()
            while not self._signals:
                self._turn()
            return self._signals.pop(0)
        except HungUp:
            return signal.SIGHUP
        finally:
            try:
                with suppress(OSError):
                    self.controls.let_go(time.monotonic())
            finally:
                self._console.restore()

    def _turn(self) -> None:
        service, console, controls = self._service, self._console, self.controls
        streams = [service.transport.stream.fileno()] if service.transport else []
        ready = select.select([*streams, console.fileno()], [], [], _TICK_S * len(streams))[0]
        for message in service.receive():
            if message["type"] == "service" and not message["up"]:
                raise ConnectionError(message["error"])
            self._screen.apply(message)
            if message["type"] == "pose":
                controls.mode = message.get("mode", "localizing")
        now = time.monotonic()
        keys = console.keys(now, console.fileno() in ready)
        if alarm := self._alarm(now):
            controls.let_go(now)
        together = sum(key.lower() in DIRECTIONS for key in keys)
        for key in keys:
            if key == "\x0c":  # Ctrl-L
                self._painter.forget()
            elif key in ("q", "Q", "\x04") and not controls.is_asking:
                self._signals.append(0)
                return
            elif controls.is_asking or not self._screen.press(key):
                controls.press(key, now, together, may_drive=not alarm)
        controls.steer(now)
        if now - self._drawn >= _FRAME_S and console.wants_frame(now):
            self._drawn, (columns, rows) = now, console.size()
            console.show(
                self._painter.paint(self._screen.frame(controls, alarm, columns, rows), columns), now
            )
        console.flush()

    def _alarm(self, now: float) -> str:
        """Why the robot may not be driven, if it may not."""
        if now - self._service.received_at > _SILENT_S:
            return "The service is silent, so the robot is stopped."
        return "The terminal lags, so the robot is stopped." if self._console.lags(now) else ""

    @contextmanager
    def _noting_signals(self) -> Iterator[None]:
        numbers = (*_ENDINGS, signal.SIGTSTP, signal.SIGCONT)
        before = {n: signal.signal(n, lambda number, _: self._signals.append(number)) for n in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
