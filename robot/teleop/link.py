"""The service, used without waiting: a save takes minutes, and keys must be read meanwhile."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

from piloc.framing import Message
from piloc.transport import Transport

Then = Callable[[Message], None]


class Link:
    def __init__(self, channel: Transport) -> None:
        self.heard = time.monotonic()
        self._channel = channel
        self._awaited: dict[int, tuple[str, Then | None]] = {}

    def fileno(self) -> int:
        return self._channel.stream.fileno()

    def send(self, kind: str, then: Then | None = None, **arguments: Any) -> None:
        """`then` is called with the reply."""
        self._awaited[self._channel.send(kind, **arguments)] = kind, then

    def awaits(self, kind: str) -> bool:
        return any(sent == kind for sent, _ in self._awaited.values())

    def receive(self, readable: bool) -> Iterator[Message]:
        if readable:
            try:
                is_open = self._channel.read()
            except OSError:
                is_open = False
            if not is_open:
                raise ConnectionError("the service has stopped")
            self.heard = time.monotonic()
        for message in iter(self._channel.take, None):
            if message["type"] != "reply":
                yield message
            elif then := self._awaited.pop(message["id"], ("", None))[1]:
                then(message)
