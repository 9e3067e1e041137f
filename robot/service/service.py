"""The running service: sources → inputs → loop → server, and commands the other way."""

from __future__ import annotations

import socket
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Protocol

from estimator.geometry import Pose, wrap
from estimator.readings import Odometry, Reading
from piloc.errors import InputError
from robot.server.commands import (
    DownloadMap,
    Drive,
    LoadMap,
    Request,
    SaveMap,
    SetPose,
    StartMapping,
    Subscribe,
    WheelPose,
)
from robot.server.connection import Connection
from robot.server.dispatch import Action, Dispatcher
from robot.server.server import Server
from robot.service.downloads import Downloads
from robot.service.drive_control import DriveControl, Lease
from robot.service.estimator_loop import EstimatorLoop
from robot.service.input_queue import InputQueue
from robot.service.map_manager import MapManager
from robot.service.session import Session
from robot.settings.sections import Settings
from robot.util.threads import ThreadGroup

if TYPE_CHECKING:
    from robot.hardware.devices import Hardware

TICK_S = 0.2
SOURCE_GRACE_S = 2.0
"""A source still stuck in a read this long after a stop is left behind. The closed inputs ignores it."""


class Source(Protocol):
    def run(self, deliver: Callable[[Reading], None], stopping: threading.Event) -> None:
        """Delivers readings, on a thread of its own, until `stopping`. Returning ends the service."""


class Service:
    """`now` tells the time on the clock that stamps the sources' readings, once there is one."""

    def __init__(
        self,
        settings: Settings,
        session: Session,
        sources: Sequence[Source],
        now: Callable[[], float | None],
        listeners: Iterable[socket.socket],
        seed: int = 0,
        hardware: Hardware | None = None,
    ) -> None:
        self.inputs = InputQueue()
        self.hardware = hardware
        self._settings = settings
        self._sources = sources
        self._threads = ThreadGroup()
        self._server = Server(listeners, settings.socket.max_clients, settings.access)
        self.loop = EstimatorLoop(session, settings, self.inputs, self._server, now)
        self.maps = maps = MapManager(settings, seed, self.inputs, self.loop)
        self._downloads = downloads = Downloads(maps.folder, maps.kind)
        self.loop.reports["devices"] = hardware.health if hardware else dict
        self._limiter = hardware.drivetrain.limiter if hardware else None
        if limiter := self._limiter:
            self.loop.reports["motors"] = lambda: {
                "moving": limiter.moving,
                "error": limiter.fault or "",
            }
        self._clock = hardware.clock if hardware else time.monotonic
        self._drive_control = DriveControl(self._limiter, self._clock)
        self._wheels = Lease(self._clock, "another client is sending odometry; stop that one first")
        self._server.on_leave = self._part_with
        self.commands: dict[str, tuple[type[Request], Action]] = {
            "subscribe": (Subscribe, self._subscribe),
            "set_pose": (SetPose, self._set_pose),
            "search": (Request, self._search),
            "load_map": (LoadMap, lambda client, request: maps.load(request)),
            "start_mapping": (StartMapping, lambda client, request: maps.start(request)),
            "save_map": (SaveMap, lambda client, request: maps.save(request)),
            "discard_map": (Request, lambda client, request: maps.discard()),
            "list_maps": (Request, lambda client, request: maps.list()),
            "download_map": (DownloadMap, lambda client, request: downloads.start(client, request.name)),
            "drive": (
                Drive,
                lambda client, request: self._drive_control.drive(client, request.v, request.omega),
            ),
            "stop": (Request, lambda client, request: self._drive_control.stop(client)),
            "odometry": (WheelPose, self._add_odometry),
        }

    @classmethod
    def on_devices(
        cls,
        settings: Settings,
        session: Session,
        hardware: Hardware,
        listeners: Iterable[socket.socket],
        seed: int = 0,
    ) -> Service:
        return cls(settings, session, hardware.sources, hardware.clock, listeners, seed, hardware)

    def run(
        self, tick: Callable[[], None] = lambda: None, parting: Callable[[], None] = lambda: None
    ) -> None:
        """Serves until `stop` or the end of a source. Raises any thread's crash.

        It calls `tick` a few times a second, and `parting` at the end, as soon as the motors are stopped.
        """
        threads, stopping = self._threads, threading.Event()
        server = threads.spawn("socket", partial(self._server.serve, Dispatcher(self._server, self.commands)))
        loop = threads.spawn("estimator", self.loop.run)
        # A device cannot wait for room in the queue. A log can, and so loses nothing.
        deliver = partial(self.inputs.put, block=self.hardware is None)
        sources = [threads.spawn("source", partial(s.run, deliver, stopping)) for s in self._sources]
        try:
            if self._limiter:
                sources.append(threads.spawn("motors", partial(self._limiter.run, stopping)))
            while not threads.wait(TICK_S):
                tick()
        finally:
            # Motors first, while the device that carries their commands is still open.
            self._drive_control.close()
            parting()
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
            self._downloads.close()
        threads.check()

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._threads.ask_to_stop()

    def _part_with(self, client: Connection) -> None:
        self._drive_control.leave(client)
        self._wheels.give_up(client)

    def _add_odometry(self, client: Connection, request: WheelPose) -> None:
        if not self.hardware or self._settings.wheels.source != "socket":
            raise InputError('odometry is taken only on a live robot with wheels.source = "socket"')
        self._wheels.take(client)
        self.inputs.put(
            Odometry(self._clock() - request.age, Pose(request.x, request.y, wrap(request.theta)))
        )

    def _subscribe(self, client: Connection, request: Subscribe) -> None:
        self._server.subscribe(client, request.topics)

    def _set_pose(self, client: Connection, request: SetPose) -> Future[None]:
        pose = Pose(request.x, request.y, wrap(request.theta))
        return self.inputs.submit(lambda: self.loop.localizer.set_pose(pose))

    def _search(self, client: Connection, request: Request) -> Future[None]:
        return self.inputs.submit(lambda: self.loop.localizer.search())
