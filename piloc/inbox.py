"""A client's incoming messages: all of them in order while it keeps up, and the newest when it does not."""

import time
from collections.abc import Callable, Hashable
from contextlib import suppress

from piloc.framing import Message
from piloc.newest import keep_newest
from piloc.transport import Transport

_FRESH_S = 0.05  # how long a message may wait before it gives way to a newer one
_SILENT_S = 0.6  # a service sends a pose at least four times a second
_MAY_BE_FULL = 8000  # bytes; the socket holds no fewer before the service has to keep messages back


class Inbox:
    def __init__(self, transport: Transport) -> None:
        self.transport, self.ended = transport, False
        self._held: dict[Hashable, Message] = {}
        self._pose: Message | None = None
        self._current_at = time.monotonic()  # when nothing was last left unread
        self._pose_at = self._current_at

    def next(self) -> Message | None:
        """None at the end of the stream."""
        if time.monotonic() - self._current_at > _FRESH_S:
            self._catch_up()
        while not self._held and (message := self._receive()):
            self._hold(message)
        return self._held.pop(next(iter(self._held))) if self._held else None

    def latest(self) -> Message | None:
        self._catch_up()
        if time.monotonic() - self._pose_at > _SILENT_S:
            self._pose = None
        while not self._pose and (message := self._receive()):
            self._hold(message)
        return None if self.ended else self._pose

    def ask(self, kind: str, arguments: Message, watch: Callable[[Message], None] | None = None) -> Message:
        """Sends a command, and waits for its reply. `watch` sees each message that comes meanwhile."""
        try:
            number = self.transport.send(kind, arguments)
        except OSError:
            self.ended = True
            raise
        while message := self._receive():
            if message["type"] == "reply" and message.get("id") == number:
                self._current_at = time.monotonic()
                return message
            self._hold(message)
            if watch:
                watch(message)
        raise ConnectionError(f"the service at {self.transport.address} stopped before it replied")

    def is_open(self) -> bool:
        if time.monotonic() - self._current_at > _FRESH_S:
            with suppress(ConnectionError):
                self._catch_up()
        return not self.ended

    def _catch_up(self) -> None:
        transport, before = self.transport, self.transport.received
        while not self.ended and (is_open := transport.read(0.0)) is not None:
            self.ended = not is_open
        while message := transport.take():
            self._hold(message)
        if not self.ended and transport.received - before > _MAY_BE_FULL:
            # What the service kept back comes before its reply, even if that is an older one's refusal.
            with suppress(ConnectionError):
                self.ask("latest", {})
        self._current_at = time.monotonic()

    def _receive(self) -> Message | None:
        try:
            while (message := self.transport.take()) is None and not self.ended:
                if (is_open := self.transport.read(0.0)) is None:
                    is_open, self._current_at = self.transport.wait_for_data(), time.monotonic()
                self.ended = not is_open
        except ConnectionError:
            self.ended = True
            raise
        return message

    def _hold(self, message: Message) -> None:
        if message["type"] != "reply":
            keep_newest(self._held, message)
        if message["type"] == "pose":
            self._pose, self._pose_at = message, time.monotonic()
