"""Follows a service without waiting for its replies, and reconnects whenever the connection is lost."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from piloc.errors import InputError
from piloc.framing import Message
from piloc.transport import Transport

RETRY_S = 0.5
"""How long the caller should wait before it reconnects."""

OnReply = Callable[[Message], None]


class Follower:
    """For one thread. It adds `{"type": "service", "up", "error"}` whenever the service comes or goes."""

    def __init__(self, connect: Callable[[], Transport], topics: Sequence[str]) -> None:
        self.transport: Transport | None = None
        self.received_at = time.monotonic()
        self._connect, self._topics = connect, topics
        self._up, self._error = False, ""
        self._pending: dict[int, tuple[str, OnReply | None]] = {}

    def send(self, kind: str, on_reply: OnReply | None = None, /, **arguments: Any) -> None:
        """Sends at once or raises. A queued command could move the robot when nobody expects it."""
        if not (self.transport and self._up):
            raise ConnectionError("the service is not answering")
        self._pending[self.transport.send(kind, arguments, wait=False)] = kind, on_reply

    def awaits(self, kind: str) -> bool:
        return any(sent == kind for sent, _ in self._pending.values())

    def receive(self, wait: float = 0.0) -> Iterator[Message]:
        """What arrives within `wait` seconds. Replies go to their callbacks."""
        try:
            yield from self._receive(wait)
        except (OSError, InputError) as error:
            changed, self._error = self._up or str(error) != self._error, str(error)
            self.close()
            if changed:
                yield {"type": "service", "up": False, "error": self._error}

    def close(self) -> None:
        if self.transport:
            self.transport.close()
        self.transport, self._up, self._pending = None, False, {}

    def _receive(self, wait: float) -> Iterator[Message]:
        if self.transport is None:
            self.transport, self.received_at = self._connect(), time.monotonic()
        transport = self.transport
        if (is_open := transport.read(wait)) is False:
            raise ConnectionError("the service has stopped")
        if is_open:
            self.received_at = time.monotonic()
        elif time.monotonic() - self.received_at > transport.timeout:
            raise transport.timeout_error()
        if not self._up and transport.admitted():
            self._up = True
            self.send("subscribe", topics=self._topics)
            yield {"type": "service", "up": True, "error": ""}
        while self._up and (message := transport.take()):
            if message["type"] != "reply":
                yield message
            elif on_reply := self._pending.pop(message.get("id", 0), ("", None))[1]:
                on_reply(message)
