"""The running service: sources → inbox → tracker → server, and commands the other way."""

from __future__ import annotations

import socket
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Protocol

from estimator.geometry import Pose, wrap
from estimator.readings import Odometry
from maps.errors import InputError
from robot.connection import Connection
from robot.crew import Crew
from robot.helm import Helm, Turn
from robot.inbox import Inbox
from robot.map_download import Downloads
from robot.map_keeper import MapKeeper
from robot.requests import (
    Action,
    Dispatcher,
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
from robot.server import Server
from robot.settings import Settings
from robot.sites import Site
from robot.tracker import Tracker

if TYPE_CHECKING:
    from robot.hardware import Hardware

TICK_S = 0.2
SOURCE_GRACE_S = 2.0
"""A source still stuck in a read this long after a stop is left behind. The closed inbox ignores it."""


class Source(Protocol):
    def feed(self, inbox: Inbox, stopping: threading.Event) -> None:
        """Fills the inbox, on a thread of its own, until `stopping`. Returning ends the service."""


class Service:
    """`now` tells the time on the clock that stamps the sources' readings, once there is one."""

    def __init__(
        self,
        settings: Settings,
        site: Site,
        sources: Sequence[Source],
        now: Callable[[], float | None],
        listeners: Iterable[socket.socket],
        seed: int = 0,
        hardware: Hardware | None = None,
    ) -> None:
        self.inbox = Inbox()
        self.hardware = hardware
        self._settings = settings
        self._sources = sources
        self._crew = Crew()
        self._server = Server(listeners, settings.socket.max_clients, settings.access)
        self.tracker = Tracker(site, settings, self.inbox, self._server, now)
        self.maps = maps = MapKeeper(settings, seed, self.inbox, self.tracker)
        self._downloads = downloads = Downloads(maps.folder, maps.kind)
        self.tracker.reports["devices"] = hardware.health if hardware else dict
        self._governor = hardware.drivetrain.governor if hardware else None
        if governor := self._governor:
            self.tracker.reports["motors"] = lambda: {
                "moving": governor.moving,
                "error": governor.fault or "",
            }
        self._clock = hardware.clock if hardware else time.monotonic
        self._helm = Helm(self._governor, self._clock)
        self._wheels = Turn(self._clock, "another client is sending odometry; stop that one first")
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
            "drive": (Drive, lambda client, request: self._helm.drive(client, request.v, request.omega)),
            "stop": (Request, lambda client, request: self._helm.stop(client)),
            "odometry": (WheelPose, self._add_odometry),
        }

    @classmethod
    def on_devices(
        cls,
        settings: Settings,
        site: Site,
        hardware: Hardware,
        listeners: Iterable[socket.socket],
        seed: int = 0,
    ) -> Service:
        return cls(settings, site, hardware.sources, hardware.clock, listeners, seed, hardware)

    def run(
        self, tick: Callable[[], None] = lambda: None, parting: Callable[[], None] = lambda: None
    ) -> None:
        """Serves until `stop` or the end of a source. Raises any thread's crash.

        It calls `tick` a few times a second, and `parting` at the end, as soon as the motors are stopped.
        """
        crew, stopping = self._crew, threading.Event()
        server = crew.spawn("socket", partial(self._server.serve, Dispatcher(self._server, self.commands)))
        tracker = crew.spawn("estimator", self.tracker.run)
        sources = [crew.spawn("source", partial(s.feed, self.inbox, stopping)) for s in self._sources]
        try:
            if self._governor:
                sources.append(crew.spawn("motors", partial(self._governor.run, stopping)))
            while not crew.wait(TICK_S):
                tick()
        finally:
            # Motors first, while the device that carries their commands is still open.
            self._helm.close()
            parting()
            # Then from upstream, so that every reading taken in still reaches the clients as a pose.
            stopping.set()
            self.inbox.close()
            for source in sources:
                source.join(SOURCE_GRACE_S)
            if self._governor:
                self._governor.close()
            crew.join(tracker)
            self.maps.close()
            self._server.stop()
            crew.join(server)
            self._server.close()
            self._downloads.close()
        crew.check()

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._crew.ask_to_stop()

    def _part_with(self, client: Connection) -> None:
        self._helm.leave(client)
        self._wheels.give_up(client)

    def _add_odometry(self, client: Connection, request: WheelPose) -> None:
        if not self.hardware or self._settings.wheels.source != "socket":
            raise InputError('odometry is taken only on a live robot with wheels.source = "socket"')
        self._wheels.take(client)
        self.inbox.put(Odometry(self._clock() - request.age, Pose(request.x, request.y, wrap(request.theta))))

    def _subscribe(self, client: Connection, request: Subscribe) -> None:
        self._server.subscribe(client, request.topics)

    def _set_pose(self, client: Connection, request: SetPose) -> Future[None]:
        pose = Pose(request.x, request.y, wrap(request.theta))
        return self.inbox.submit(lambda: self.tracker.localizer.set_pose(pose))

    def _search(self, client: Connection, request: Request) -> Future[None]:
        return self.inbox.submit(lambda: self.tracker.localizer.search())
