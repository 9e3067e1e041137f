"""A line that may be a TCP port on the loopback in place of a pty, with the faults of a network."""

from __future__ import annotations

import contextlib
import socket
import struct
from pathlib import Path

from drivers.device import Clock
from drivers.emulators.line import Line

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class NetworkLine(Line):
    """With `tcp`, it serves one client at a time at `address`, and has no `port`."""

    def __init__(self, folder: Path | str, name: str, baud: int, *, tcp: bool, clock: Clock):
        super().__init__(folder, name, baud, clock=clock, any_baud=True)
        self.address: tuple[str, int] | None = None
        self._tcp = tcp
        self._listener: socket.socket | None = None
        self._client: socket.socket | None = None
        self._plugged = False
        self._outgoing = bytearray()
        self._largest_piece = 0

    def hang_up(self) -> None:
        """Called when a connection ends."""

    def split(self, largest: int) -> None:
        """Sends TCP in pieces of random sizes up to that many bytes, or whole again if it is 0."""
        self._largest_piece = largest

    def reset(self) -> None:
        with self.lock:
            if self._client:
                _abort(self._client)
                self.hang_up()
            self._client = None
            self._backlog.clear()
            self._outgoing.clear()

    def plug(self, new_name: str | None = None) -> None:
        if not self._tcp:
            super().plug(new_name)
            return
        with self.lock:
            self.unplug()
            # The port is kept while unplugged, so that no other program is given it meanwhile.
            self._listener = self._listener or socket.create_server(("127.0.0.1", 0))
            self._listener.setblocking(False)
            self.address, self._plugged = self._listener.getsockname(), True
            self.power_on()

    def unplug(self) -> None:
        with self.lock:
            super().unplug()
            self.reset()
            self._plugged = False

    def __exit__(self, *details: object) -> None:
        super().__exit__(*details)
        if self._listener:
            self._listener.close()
        self._listener = None

    def pump(self) -> None:
        with self.lock:
            if self._listener is None:
                super().pump()
                return
            if self._client:
                try:
                    self._exchange(self._client)
                except OSError:
                    self.reset()
            with contextlib.suppress(BlockingIOError, ConnectionError):
                self._admit(self._listener.accept()[0])

    def _admit(self, client: socket.socket) -> None:
        if not self._plugged:
            _abort(client)
            return
        self.reset()
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client = client

    def _exchange(self, client: socket.socket) -> None:
        now = self.clock()
        self.tick(now)
        with contextlib.suppress(BlockingIOError):
            if not (data := client.recv(4096)):
                raise ConnectionError
            self.receive(data)
        if not self._outgoing:
            due = self._due(now)
            self._outgoing += b"" if self._muted else due
        if self._outgoing:
            size = self._random.randint(1, self._largest_piece) if self._largest_piece else None
            with contextlib.suppress(BlockingIOError):
                del self._outgoing[: client.send(self._outgoing[:size])]


def _abort(client: socket.socket) -> None:
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
    client.close()
