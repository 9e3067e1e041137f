"""Serves every client without waiting for any, so that none can block another, or the estimator."""

import os
import selectors
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

from piloc.framing import PROTOCOL, TOPICS, Message, ProtocolError, is_id, pack
from robot.server.auth import Authenticator, first_to_drop
from robot.server.connection import Connection, Feed
from robot.server.tokens import Right
from robot.settings.network import AccessSettings
from robot.util.log import warn

SHUTDOWN_TIMEOUT_S = 2.0
"""How long slow clients get to take their last messages."""
AUTH_TIMEOUT_S = 5.0
"""How long a new connection has for TLS's handshake and its token."""
MAX_UNAUTHENTICATED = 64
"""They do not count against `max_clients`."""

_RETAINED = {"pose", "map", "health", "changes"}

Handler = Callable[[Connection, Message], None]


class Server:
    """`publish`, `wake`, `reply`, `wants` and `stop` may be called from any thread."""

    def __init__(
        self, listeners: Iterable[socket.socket], max_clients: int, access: AccessSettings | None = None
    ) -> None:
        self.turns = 0
        self.run = os.urandom(8).hex()
        """Differs for each start of the service."""
        self.dropped = 0
        """Messages that a newer one replaced before a slow client took them."""
        self._listeners = list(listeners)
        self._auth = Authenticator(self._listeners, access or AccessSettings())
        for warning in self._auth.warnings:
            warn(warning)
        self._max_clients = max_clients
        self._unauthenticated: dict[Connection, float] = {}  # with their deadlines, earliest first
        self._connections: set[Connection] = set()
        self._wanted: set[str] = set()
        self._retained: dict[str, tuple[bytes, Feed | None]] = {}
        self._stopping = False
        # One ordered queue for topics and replies, so that a reply never overtakes the pose it caused.
        self._outgoing: dict[str | tuple[Connection, object], tuple[bytes, Feed | None]] = {}
        self._lock = threading.Lock()
        self._awake = threading.Lock()  # held by whichever thread is using the connections
        self._selector = selectors.DefaultSelector()
        self._wakeup, self._wakeup_writer = socket.socketpair()
        self._wakeup_writer.setblocking(False)

    @property
    def clients(self) -> int:
        return len(self._connections)

    def wants(self, topic: str) -> bool:
        return topic in self._wanted

    def publish(self, message: Message, feed: Feed | None = None) -> None:
        """Packs the message once for all who want its type. It replaces any of that type still unsent."""
        topic, packed = message["type"], pack(message)
        if topic != "pose" or not self._send_pose(packed):
            self._post(topic, packed, feed)

    def wake(self) -> None:
        """Wakes the server's thread to send what is waiting, such as a feed's new changes."""
        with suppress(OSError):
            self._wakeup_writer.send(b"!")

    def reply(self, connection: Connection, message: Message) -> None:
        self._post((connection, object()), pack(message))

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def subscribe(self, connection: Connection, topics: Collection[str]) -> None:
        """For handlers only, since they run on the server's thread."""
        before, connection.topics = connection.topics, {"pose", *topics}
        for topic, (packed, feed) in self._retained.items():
            if topic in connection.topics - before:
                connection.queue(packed, topic)
                connection.follow(topic, feed)
        for topic in before - connection.topics:
            connection.follow(topic, None)
        self._update_wanted()

    def serve(self, handle: Handler, on_leave: Callable[[Connection], None] = lambda _: None) -> None:
        """Runs until `stop`, and then sends what is left. `on_leave` is called for each disconnect."""
        self._on_leave = on_leave
        for source in [self._wakeup, *self._listeners]:
            source.setblocking(False)
            self._selector.register(source, selectors.EVENT_READ)
        self._awake.acquire()
        try:
            while not self._stopping:
                self._poll(handle, self._expire_unauthenticated())
            deadline = time.monotonic() + SHUTDOWN_TIMEOUT_S
            self._poll(handle, 0)
            while any(c.has_unsent for c in self._connections) and (left := deadline - time.monotonic()) > 0:
                self._poll(handle, left)
        finally:
            for connection in [*self._connections, *self._unauthenticated]:
                self._drop(connection)
            self._awake.release()

    def close(self) -> None:
        self._selector.close()
        self._wakeup.close()
        self._wakeup_writer.close()

    def _send_pose(self, packed: bytes) -> bool:
        """On the caller's thread, if the server's is asleep and nothing waits. That saves a wake-up."""
        if not self._awake.acquire(blocking=False):
            return False
        try:
            if self._outgoing:
                return False
            self._retained["pose"] = packed, None
            for connection in self._connections:
                if not connection.send_at_once(packed):
                    self.dropped += connection.queue(packed, "pose")
                if connection.has_unsent and not connection.stalled:
                    self.wake()
            return True
        finally:
            self._awake.release()

    def _post(self, key: str | tuple[Connection, object], packed: bytes, feed: Feed | None = None) -> None:
        with self._lock:
            woken = bool(self._outgoing)
            self._outgoing[key] = packed, feed
        if not woken:
            self.wake()

    def _poll(self, handle: Handler, timeout: float | None) -> None:
        writable, paused = set(), [c for c in self._connections if c.is_paused]
        if paused:
            soonest = max(min(c.paused_until for c in paused) - time.monotonic(), 0.0)
            timeout = soonest if timeout is None else min(timeout, soonest)
        self.turns += 1
        self._awake.release()
        try:
            ready = self._selector.select(timeout)
        finally:
            self._awake.acquire()
        for key, events in ready:
            if key.fileobj is self._wakeup:
                self._wakeup.recv(4096)
            elif key.data is None:
                assert isinstance(key.fileobj, socket.socket)
                self._accept(key.fileobj)
            elif key.data in self._connections or key.data in self._unauthenticated:  # unless just dropped
                writable.add(key.data)
                if events & selectors.EVENT_READ or key.data.shaking_hands:
                    self._receive(key.data, handle)
        for connection in paused:
            if connection in self._connections and connection.paused_until <= time.monotonic():
                self._receive(connection, handle)
        self._distribute()
        for connection in [*self._connections, *self._unauthenticated]:
            if (connection in writable or not connection.stalled) and connection.has_unsent:
                self._flush(connection)

    def _accept(self, listener: socket.socket) -> None:
        try:
            connection = self._auth.accept(listener)
        except OSError:
            return
        self._unauthenticated[connection] = time.monotonic() + AUTH_TIMEOUT_S
        self._selector.register(connection.stream, selectors.EVENT_READ, connection)
        try:
            if not connection.shaking_hands:
                self._send_hello(connection)
        except ProtocolError as error:
            self._drop(connection, error)
        if len(self._unauthenticated) > MAX_UNAUTHENTICATED:
            surplus = first_to_drop({waiting: waiting.host for waiting in self._unauthenticated})
            self._drop(surplus, ProtocolError("too many connections are waiting to be let in; try again"))

    def _expire_unauthenticated(self) -> float | None:
        """Seconds until the next one's time is up."""
        for connection, deadline in list(self._unauthenticated.items()):
            if (left := deadline - time.monotonic()) > 0:
                return left
            self._drop(connection, ProtocolError(f"no token came within {AUTH_TIMEOUT_S:g} s"))
        return None

    def _send_hello(self, connection: Connection) -> None:
        hello = {"type": "hello", "protocol": PROTOCOL, "topics": TOPICS, "run": self.run}
        if connection.right:
            self._admit(connection, connection.right, hello)
        else:
            connection.queue(pack({**hello, "right": "none"}))

    def _admit(self, connection: Connection, right: Right, welcome: Message) -> None:
        connection.right = right
        if sum(other.place == connection.place for other in self._connections) >= self._max_clients:
            raise ProtocolError(
                f"the service has its {self._max_clients} clients; close one, or raise socket.max_clients"
            )
        del self._unauthenticated[connection]
        self._connections.add(connection)
        connection.queue(pack({**welcome, "right": right.name.lower()}))
        self.subscribe(connection, ())

    def _receive(self, connection: Connection, handle: Handler) -> None:
        try:
            if connection.shaking_hands:
                self._watch(connection, stalled=connection.shake_hands())
                if not connection.shaking_hands:
                    self._send_hello(connection)
                return
            for message in connection.receive():
                if connection.right and message.get("type") != "auth":
                    handle(connection, message)
                else:
                    self._authenticate(connection, message)
            self._watch(connection, connection.stalled)
        except (ProtocolError, OSError) as error:
            self._drop(connection, error)

    def _authenticate(self, connection: Connection, message: Message) -> None:
        """A client that is already authenticated keeps its right."""
        reply = {"type": "reply", "id": message["id"] if is_id(message.get("id")) else None, "ok": True}
        if connection.right:
            self.reply(connection, {**reply, "right": connection.right.name.lower()})
        else:
            self._admit(connection, self._auth.judge(connection, message), reply)

    def _distribute(self) -> None:
        with self._lock:
            outgoing, self._outgoing = self._outgoing, {}
        for key, (packed, feed) in outgoing.items():
            if isinstance(key, str):
                if key in _RETAINED:
                    self._retained[key] = packed, feed
                for connection in self._connections:
                    if key in connection.topics:
                        self.dropped += connection.queue(packed, key)
                        connection.follow(key, feed)
            elif key[0] in self._connections:
                key[0].queue(packed)

    def _flush(self, connection: Connection) -> None:
        try:
            connection.flush()
        except (ProtocolError, OSError) as error:
            self._drop(connection, error)
            return
        self._watch(connection, stalled=connection.has_unsent)

    def _watch(self, connection: Connection, stalled: bool) -> None:
        connection.stalled, key = stalled, self._selector.get_map().get(connection.stream)
        events = selectors.EVENT_READ * (not connection.is_paused) | selectors.EVENT_WRITE * stalled
        if key and key.events != events:
            self._selector.unregister(connection.stream)
        if events and not (key and key.events == events):
            self._selector.register(connection.stream, events, connection)

    def _drop(self, connection: Connection, cause: Exception | None = None) -> None:
        """Every connection ends here, however it ends."""
        if self._unauthenticated.pop(connection, None) is None:
            self._on_leave(connection)
            self._connections.remove(connection)
        with suppress(KeyError):  # A paused one may not be watched.
            self._selector.unregister(connection.stream)
        connection.close(str(cause) if isinstance(cause, ProtocolError) else "")
        self._update_wanted()

    def _update_wanted(self) -> None:
        self._wanted = {topic for connection in self._connections for topic in connection.topics}
