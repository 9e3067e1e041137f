"""One client of the socket, as the server sees it. Nothing here ever blocks."""

import socket
import sys
import time
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Protocol

from piloc.framing import (
    MAX_MESSAGE_BYTES,
    MAX_RATE,
    SEND_BUFFER_BYTES,
    Message,
    MessageReader,
    ProtocolError,
    RateLimit,
    pack,
)
from robot.server.tokens import Right

MAX_WAITING = 256
"""Messages held for a client that does not read. Only replies can pile up so far."""

# The rest of a decrypted TLS record does not wake the selector, so each read takes a whole one.
_TLS_RECORD_BYTES = 16 * 1024
_PACED = ("odometry", "scan", "upload_map")
_RESERVE = 20  # messages of the allowance that odometry leaves for other commands
_BEHIND_S = 0.1


class Feed(Protocol):
    """Numbered changes that follow a topic's message. Each client takes them at its own pace."""

    changes: int

    def after(self, seen: int) -> tuple[bytes, int]: ...


class Connection:
    def __init__(self, stream: socket.socket, host: str = "") -> None:
        stream.setblocking(False)
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        if stream.family != socket.AF_UNIX:
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.stream = stream
        self.host = host
        self.right = Right.NONE
        self.topics: set[str] = set()
        self.stalled = False
        """The send buffer is full, and the selector is waiting for space."""
        # Loading OpenSSL costs megabytes, so it is imported only when TLS is set up.
        ssl = sys.modules.get("ssl")
        self._tls = ssl if ssl and isinstance(stream, ssl.SSLSocket) else None
        self._would_block: tuple[type[OSError], ...] = (
            (self._tls.SSLWantReadError, self._tls.SSLWantWriteError) if self._tls else (BlockingIOError,)
        )
        self.shaking_hands = bool(self._tls)
        self.paused_until = 0.0
        """Odometry that comes too fast, as after a stall, is left unread until then."""
        self._reader = MessageReader()
        self._unread: Iterator[Message] | None = None
        self._waiting: dict[Hashable, bytes] = {}
        self._sending = memoryview(b"")
        self._feed: Feed | None = None
        self._feed_topic, self._changes_seen = "", 0
        self._limit = RateLimit(MAX_RATE, "a client")

    @property
    def place(self) -> tuple[bool, Right]:
        """Each kind of client has its own places, so that viewers cannot keep a driver out."""
        return self.stream.family == socket.AF_UNIX, self.right

    @property
    def is_behind(self) -> bool:
        return time.monotonic() < self.paused_until + _BEHIND_S

    @property
    def has_unsent(self) -> bool:
        return bool(self._sending or self._waiting or self._lacks_changes)

    @property
    def _lacks_changes(self) -> bool:
        return self._feed is not None and self._feed.changes > self._changes_seen

    @property
    def unread_reply_bytes(self) -> int:
        return sum(len(packed) for key, packed in self._waiting.items() if not isinstance(key, str))

    def shake_hands(self) -> bool:
        """Takes TLS's handshake as far as it will go now. True if it waits for room to write."""
        assert self._tls
        try:
            self._tls.SSLSocket.do_handshake(self.stream)
        except self._would_block as blocked:
            return isinstance(blocked, self._tls.SSLWantWriteError)
        self.shaking_hands = False
        return False

    def follow(self, topic: str, feed: Feed | None) -> None:
        """Sends all of this feed after what is queued now, and no more of the topic's last one."""
        if feed or topic == self._feed_topic:
            self._feed, self._feed_topic, self._changes_seen = feed, topic, 0
            self._waiting.pop("feed", None)

    def receive(self) -> Iterator[Message]:
        """The messages that have arrived. Raises ProtocolError, or OSError once the client has gone."""
        if self._unread is None:
            try:
                data = self.stream.recv(_TLS_RECORD_BYTES)
            except self._would_block:
                return
            if not data:
                raise ConnectionResetError
            self._unread = self._reader.feed(data, lambda: self.right is Right.CONTROL)
        for message in self._unread:
            self._limit.count()
            yield message
            if message.get("type") in _PACED and (wait := self._limit.wait_for(_RESERVE)):
                self.paused_until = time.monotonic() + wait
                return
        self._unread = None

    @property
    def is_paused(self) -> bool:
        return self._unread is not None

    def queue(self, packed: bytes, topic: str | None = None) -> bool:
        """Holds a message for `flush`. True if it took the place of an older one on its topic."""
        replaces = topic in self._waiting
        self._waiting[topic or object()] = packed
        return replaces

    def send_at_once(self, packed: bytes) -> bool:
        """Begins the message, unless others wait. What is left of it, and any error, is for `flush`."""
        if self.has_unsent:
            return False
        try:
            sent = self.stream.send(packed)
        except OSError:
            sent = 0  # TLS must be offered the same bytes again.
        if sent < len(packed):
            self._sending = memoryview(packed)[sent:]
        return True

    def flush(self) -> None:
        """Sends as much as the client will take."""
        with suppress(*self._would_block):
            while self.has_unsent:
                if not self._sending:
                    # One batch at a time takes its turn in the queue, so neither the feed nor poses starve.
                    if self._feed and self._lacks_changes and "feed" not in self._waiting:
                        self._waiting["feed"], self._changes_seen = self._feed.after(self._changes_seen)
                    self._sending = memoryview(self._waiting.pop(next(iter(self._waiting))))
                self._sending = self._sending[self.stream.send(self._sending) :]
        if len(self._waiting) > MAX_WAITING:
            raise ProtocolError(f"over {MAX_WAITING} replies were left unread")

    def close(self, error: str = "") -> None:
        with suppress(OSError, ProtocolError):
            if error and not self.shaking_hands:
                self.queue(pack({"type": "error", "error": error}))
                self.flush()
            # Closing with unread input resets the connection, which can lose our last message.
            socket.socket.recv(self.stream, 16 * MAX_MESSAGE_BYTES)
        self.stream.close()
        self._waiting.clear()
        self._feed = None
        self._sending = memoryview(b"")
