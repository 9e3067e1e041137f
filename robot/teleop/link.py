"""A client's connection, used without waiting: a save takes minutes, and keys must be read meanwhile."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

from robot.client import Client
from robot.protocol import Message, pack

Then = Callable[[Message], None]


class Link:
    """It takes over the client's stream, so the client must not be used again."""

    def __init__(self, client: Client) -> None:
        self.heard = time.monotonic()
        self._socket, self._unpacker = client._socket, client._unpacker
        self._ids = itertools.count(1)
        self._awaited: dict[int, tuple[str, Then | None]] = {}

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, kind: str, then: Then | None = None, **arguments: Any) -> None:
        """`then` is called with the reply."""
        self._awaited[number := next(self._ids)] = kind, then
        try:
            self._socket.sendall(pack({"type": kind, "id": number, **arguments}))
        except OSError:
            raise ConnectionError("the service has stopped") from None

    def awaits(self, kind: str) -> bool:
        return any(sent == kind for sent, _ in self._awaited.values())

    def receive(self, readable: bool) -> Iterator[Message]:
        if readable:
            try:
                data = self._socket.recv(1 << 18)
            except OSError:
                data = b""
            if not data:
                raise ConnectionError("the service has stopped")
            self._unpacker.feed(data)
            self.heard = time.monotonic()
        for message in self._unpacker:
            if message["type"] == "error":
                raise ConnectionError(f"the service closed the connection: {message.get('error')}")
            if message["type"] != "reply":
                yield message
            elif then := self._awaited.pop(message["id"], ("", None))[1]:
                then(message)
