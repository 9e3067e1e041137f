"""Decides what a new client may do."""

import socket
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeVar

from piloc.address import HostPort
from piloc.framing import Message, ProtocolError
from robot.server.connection import Connection
from robot.server.tls import server_tls
from robot.server.tokens import Right, Tokens, needs_token
from robot.settings.network import AccessSettings

T = TypeVar("T")

RETRY_S = 1.0
"""After a wrong token, further tokens from that address are refused for this long."""


class TooSoon(ProtocolError):
    """The token was not checked, because of the retry delay."""


class TokenCheck:
    """Slows down guessing, for the socket and for the monitor."""

    def __init__(self, settings: AccessSettings) -> None:
        self._tokens = Tokens.load(settings)
        self._blocked_until: dict[str, float] = {}

    def right_of(self, token: object, host: str) -> Right:
        now = time.monotonic()
        self._blocked_until = {host: until for host, until in self._blocked_until.items() if until > now}
        if host in self._blocked_until:
            raise TooSoon(f"a wrong token has just come from your address; try again in {RETRY_S:g} s")
        right = self._tokens.right_of(token)
        if token and not right:
            self._blocked_until[host] = now + RETRY_S
        return right


def first_to_drop(waiting: Mapping[T, str]) -> T:
    """The oldest connection of the host that has the most, so that a flood drops only its own."""
    counts = Counter(waiting.values())
    return max(waiting, key=lambda connection: counts[waiting[connection]])


class Authenticator:
    """Raises InputError if a listener reaches beyond this machine and there are no tokens."""

    def __init__(self, listeners: Iterable[socket.socket], settings: AccessSettings) -> None:
        tcp = {s: HostPort(*s.getsockname()[:2]) for s in listeners if s.family != socket.AF_UNIX}
        self._guarded = {listener: address for listener, address in tcp.items() if needs_token(address.host)}
        self._tokens = TokenCheck(settings) if self._guarded else None
        self._tls = server_tls(settings) if tcp else None

    @property
    def warnings(self) -> list[str]:
        return [
            f"{address} has no TLS, so whoever can read this network's traffic can take a token; "
            "set access.tls_cert"
            for address in self._guarded.values()
            if not self._tls
        ]

    def accept(self, listener: socket.socket) -> Connection:
        stream, peer = listener.accept()
        is_tcp = listener.family != socket.AF_UNIX
        try:
            stream.setblocking(False)
            if is_tcp and self._tls:
                stream = self._tls.wrap_socket(stream, server_side=True, do_handshake_on_connect=False)
            connection = Connection(stream, peer[0] if is_tcp else "")
        except OSError:
            stream.close()
            raise
        connection.right = Right.NONE if listener in self._guarded else Right.CONTROL
        return connection

    def judge(self, connection: Connection, message: Message) -> Right:
        """The right that the first message grants. Raises ProtocolError if that is none."""
        if message.get("type") != "auth" or not self._tokens:
            raise ProtocolError("this address needs a token; send auth first")
        if right := self._tokens.right_of(message.get("token"), connection.host):
            return right
        raise ProtocolError("that token is wrong; `piloc token` on the robot shows the right ones")
