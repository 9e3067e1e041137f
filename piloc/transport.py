"""A client's end of the socket: connecting, authenticating, and sending and receiving messages."""

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgpack

from piloc.address import Address, find_socket, parse_address
from piloc.credentials import find_token, read_certificate, wrap_pinned_tls
from piloc.errors import Denied
from piloc.framing import PROTOCOL, Message, pack, service_unpacker

_READ_BYTES = 1 << 18


class Transport:
    """Connects when it is made. The arguments are those of `Client`."""

    def __init__(
        self,
        address: str | Address | None = None,
        timeout: float = 30.0,
        *,
        token: str | None = None,
        cert: str | Path | None = None,
    ) -> None:
        self.address = parse_address(address) if isinstance(address, str) else address or find_socket()
        self.timeout, self._token = timeout, token
        self.right = ""
        """`view` or `control`, once the service has accepted this client."""
        self.run: str | None = None
        self._unpacker = service_unpacker()
        self._last_id = self.received = 0
        self.stream = self._connect(cert or os.environ.get("PILOC_CERT"))

    def enter(self) -> Self:
        """Waits until the service accepts this client."""
        try:
            while not self.admitted():
                if not self.wait_for_data():
                    hint = "to the token" if self._last_id else "(if it uses TLS, set PILOC_CERT)"
                    raise ConnectionError(f"{self.address} closed without a reply {hint}")
        except BaseException as error:
            self.close()
            if self._last_id and isinstance(error, ConnectionError):
                raise Denied(str(error)) from None
            raise
        return self

    def admitted(self) -> bool:
        """Advances the hello and token exchange without blocking. True once it is complete."""
        while not self.right and (message := self.take()):
            got_hello = bool(self._last_id)  # Nothing comes between the token and its reply.
            if not got_hello and (message["type"], message.get("protocol")) != ("hello", PROTOCOL):
                raise self._protocol_error()
            self.run = message.get("run", self.run)
            if got_hello and message.get("right", "none") == "none":
                raise Denied(f"{self.address} did not accept the token")
            if message.get("right") != "none":
                self.right = str(message.get("right", "control"))
            elif token := self._token or find_token():
                self.send("auth", {"token": token})
            else:
                raise Denied(
                    f"{self.address} needs a token; set PILOC_TOKEN to one that `piloc token` shows there"
                )
        return bool(self.right)

    def send(self, kind: str, arguments: Message, *, wait: bool = True) -> int:
        """Returns the id that the reply will repeat."""
        self._last_id += 1
        try:
            self.stream.settimeout(self.timeout if wait else 0.0)
            self.stream.sendall(pack({**arguments, "type": kind, "id": self._last_id}))
        except OSError as error:
            with suppress(OSError):  # Half a message may have gone, so no other can follow.
                self.stream.shutdown(socket.SHUT_RDWR)
            if _timed_out(error):
                raise TimeoutError(f"{self.address} is not taking commands") from None
            # A BrokenPipeError would be mistaken for stdout's, and end the command silently.
            raise ConnectionError("the service has stopped") from None
        return self._last_id

    def read(self, wait: float) -> bool | None:
        """Reads what has arrived. False at the end of the stream, and None on a timeout."""
        try:
            self.stream.settimeout(wait)
            data = self.stream.recv(_READ_BYTES)
        except OSError as error:
            if _timed_out(error):
                return None
            raise ConnectionError("the service has stopped") from None
        self._unpacker.feed(data)
        self.received += len(data)
        return bool(data)

    def timeout_error(self) -> TimeoutError:
        return TimeoutError(f"{self.address} has sent nothing for {self.timeout:g} s")

    def take(self) -> Message | None:
        """The next message that is complete, if any. It never blocks."""
        try:
            message = self._unpacker.unpack()
        except msgpack.OutOfData:
            return None
        except (ValueError, RecursionError):
            message = None
        if not (isinstance(message, dict) and isinstance(message.get("type"), str)):
            raise self._protocol_error()
        if message["type"] == "error":
            raise ConnectionError(f"{self.address} closed the connection: {message.get('error')}")
        return message

    def close(self) -> None:
        self.stream.close()

    def _connect(self, cert: str | Path | None) -> socket.socket:
        stream = None
        try:
            if not isinstance(self.address, Path):
                certificate = read_certificate(cert) if cert else None
                stream = socket.create_connection(self.address, self.timeout)
                return stream if certificate is None else wrap_pinned_tls(stream, certificate)
            stream = socket.socket(socket.AF_UNIX)
            stream.settimeout(self.timeout)
            stream.connect(str(self.address))
        except (OSError, UnicodeError) as error:
            if stream:
                stream.close()
            absent = isinstance(error, FileNotFoundError | ConnectionRefusedError)
            cause = "it is not running" if absent else getattr(error, "strerror", None) or error
            raise ConnectionError(f"no service answers at {self.address} ({cause})") from None
        return stream

    def wait_for_data(self) -> bool:
        if (is_open := self.read(self.timeout)) is None:
            raise self.timeout_error()
        return is_open

    def _protocol_error(self) -> ConnectionError:
        return ConnectionError(f"{self.address} does not speak piloc's protocol {PROTOCOL}")


def _timed_out(error: OSError) -> bool:
    ssl = sys.modules.get("ssl")  # It is loaded only for TLS, as it costs megabytes.
    tls = (ssl.SSLWantReadError, ssl.SSLWantWriteError) if ssl else ()
    return isinstance(error, (TimeoutError, BlockingIOError, *tls))
