"""The running service: sources → input queue → estimator loop → server, and commands the other way."""

from __future__ import annotations

import socket
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from estimator.readings import Reading, Scan
from piloc.address import Address
from robot.server.dispatch import Dispatcher
from robot.server.server import Server
from robot.service.drive_control import DriveControl
from robot.service.estimator_loop import EstimatorLoop, Observer
from robot.service.first_checks import FirstChecks
from robot.service.handlers import Handlers
from robot.service.health import HealthReport
from robot.service.input_queue import InputQueue
from robot.service.log_playback import LogPlayback
from robot.service.map_manager import MapManager
from robot.service.preprocess import Preprocessor, mounted
from robot.service.publisher import Publisher
from robot.service.pushed_readings import PushedReadings
from robot.service.session import Session
from robot.service.systemd import Notifier, Turning, Watchdog
from robot.service.wheel_counts import WheelCounts
from robot.settings.sections import Settings
from robot.storage.recorder import Recorder
from robot.util.log import say, warn
from robot.util.threads import ThreadGroup

if TYPE_CHECKING:
    from robot.hardware.devices import Hardware

TICK_S = 0.2
PAUSE_S, DEVICE_PAUSE_S = 3.0, 60.0
"""How long a thread may pause before it counts as stuck. Finding a device takes many seconds."""
SOURCE_GRACE_S = 2.0
"""A source still stuck in a read this long after a stop is abandoned. The closed queue ignores it."""


class Service:
    """`build_service` makes one. Its readings come from the robot's hardware, or from a log."""

    def __init__(
        self,
        settings: Settings,
        session: Session,
        source: Hardware | LogPlayback,
        listeners: Mapping[Address, socket.socket],
        recorder: Recorder,
        seed: int = 0,
        observers: Iterable[Observer] = (),
        on_choice: Callable[[Path], None] = lambda path: None,
    ) -> None:
        self.addresses, self.recorder = list(listeners), recorder
        self.greeting = f"Listening on {' and '.join(map(str, listeners))}"
        self.warnings: list[str] = []
        self.hardware = hardware = None if isinstance(source, LogPlayback) else source
        self._settings, self._source, self._threads = settings, source, ThreadGroup()
        self._limiter = hardware.drivetrain.limiter if hardware else None
        self._server = server = Server(listeners.values(), settings.socket.max_clients, settings.access)
        self._drive_control = DriveControl(self._limiter, hardware.clock if hardware else time.monotonic)
        self.inputs = inputs = InputQueue(
            [self._record, self._check_wheels, (counts := WheelCounts(settings.wheels)).add]
        )
        health = HealthReport(inputs, server, hardware, recorder, self._drive_control, counts)
        self.loop = loop = EstimatorLoop(
            session, inputs, Publisher(server, hardware.clock if hardware else None), health, observers
        )
        self.maps = MapManager(settings, seed, inputs, loop, on_choice)
        loop.also_given = (checks := FirstChecks(settings)).add
        pushed = PushedReadings(inputs, hardware, settings)
        self.handlers = Handlers(server, inputs, loop, self.maps, self._drive_control, pushed, checks)

    @property
    def summary(self) -> str:
        received, dropped = self.inputs.received["scans"], self.inputs.dropped["scans"]
        return f"Stopped after {received:,} scans, of which {dropped:,} were dropped."

    def announce(self) -> None:
        say(self.greeting)
        for warning in self.warnings:
            warn(warning)

    def run(self, tick: Callable[[], None] = lambda: None) -> None:
        """Serves until `stop` or the end of a source, calling `tick` often. Raises any thread's crash."""
        threads, stopping, notifier = self._threads, threading.Event(), Notifier.from_environment()
        watchdog = Watchdog(notifier, self._progress(), self._status)
        dispatch = Dispatcher(self._server, self.handlers.table)
        server = threads.spawn("socket", partial(self._server.serve, dispatch, self.handlers.on_leave))
        loop = threads.spawn(
            "estimator", partial(self.loop.run, Preprocessor(self._settings), self._source.clock)
        )
        # A device cannot wait for room in the queue. A log can, and so loses nothing.
        deliver = partial(self.inputs.put, block=self.hardware is None)
        sources = [threads.spawn("source", partial(s.run, deliver, stopping)) for s in self._source.sources]
        try:
            if self._limiter:
                sources.append(threads.spawn("motors", partial(self._limiter.run, stopping)))
            while not threads.wait(TICK_S):
                watchdog.tick()
                tick()
        finally:
            # Motors first, while the device that carries their commands is still open.
            self._drive_control.close()
            notifier.stopping()
            # Then from upstream, so that every reading taken in still reaches the clients as a pose.
            stopping.set()
            self.inputs.close()
            for source in sources:
                source.join(SOURCE_GRACE_S)
            if self._limiter:
                self._limiter.close()
            threads.join(loop)
            self.maps.close()
            self._server.stop()
            threads.join(server)
            self._server.close()
        threads.check()

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._threads.ask_to_stop()

    def _progress(self) -> dict[str, tuple[Turning, float]]:
        """Each thread that must keep running, and for how many seconds it may pause."""
        watched: dict[str, tuple[Turning, float]] = {
            "estimator": (self.loop, 0),
            "socket": (self._server, PAUSE_S),
        }
        if self._limiter:
            watched["motors"] = self._limiter, PAUSE_S
        for supervisor in self.hardware.sources if self.hardware else ():
            watched[supervisor.name] = supervisor, DEVICE_PAUSE_S
        return watched

    def _status(self) -> str:
        latest, motors = self.loop.latest, self._drive_control.health() or {}
        parts = [f"motors: {motors['error']}"] if motors.get("error") else []
        parts += ["motors: on hold"] * self._drive_control.held
        parts.append(": ".join(filter(None, (latest.status, latest.reason))) if latest else "starting")
        for name, health in self.hardware.health().items() if self.hardware else ():
            if health["state"] != "working":
                parts.append(f"{name}: {health['error'] or health['state']}")
        return "; ".join(parts)

    def _record(self, reading: Reading) -> None:
        """Scans are recorded unmasked, but with their mounting, so that a replay needs no settings."""
        reading = mounted(reading, self._settings) if isinstance(reading, Scan) else reading
        self.recorder.add(reading)
        if run := self.loop.session.run:
            run.recording.recorder.add(reading)

    def _check_wheels(self, reading: Reading) -> None:
        if self._limiter and not isinstance(reading, Scan):
            self._limiter.add_odometry(reading)
