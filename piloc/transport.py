"""A client's end of the socket: connecting, showing a token, and whole messages in and out."""

from __future__ import annotations

import os
import socket
from pathlib import Path
from typing import Any

import msgpack

from piloc.address import Address, find_socket, parse_address
from piloc.credentials import find_token, pinned, read_certificate
from piloc.errors import Denied
from piloc.framing import PROTOCOL, Message, pack, service_unpacker

_READ_BYTES = 1 << 18


class Transport:
    """It has been let in once it is made. The arguments are those of `robot.client.Client`."""

    def __init__(
        self,
        address: str | Address | None = None,
        timeout: float = 30.0,
        *,
        token: str | None = None,
        cert: str | Path | None = None,
    ) -> None:
        self.address = parse_address(address) if isinstance(address, str) else address or find_socket()
        self._timeout = timeout
        self._unpacker = service_unpacker()
        self._last_id = 0
        self.stream = self._connect(cert or os.environ.get("PILOC_CERT"))
        try:
            self.right = self._enter(token)
        except BaseException:
            self.close()
            raise

    def send(self, kind: str, **arguments: Any) -> int:
        """Returns the id that the reply will repeat."""
        self._last_id += 1
        try:
            self.stream.sendall(pack({"type": kind, "id": self._last_id, **arguments}))
        except TimeoutError:
            raise TimeoutError(f"{self.address} has taken nothing for {self._timeout:g} s") from None
        except OSError:
            # A broken pipe would be taken for that of stdout, and end a command without a word.
            raise ConnectionError("the service has stopped") from None
        return self._last_id

    def receive(self) -> Message | None:
        """Waits for the next message. None is the end of the stream."""
        while (message := self.take()) is None and self.read():
            pass
        return message

    def read(self) -> bool:
        """Takes in what has come, and waits if nothing has. False at the end of the stream."""
        try:
            data = self.stream.recv(_READ_BYTES)
        except TimeoutError:
            raise TimeoutError(f"{self.address} has sent nothing for {self._timeout:g} s") from None
        self._unpacker.feed(data)
        return bool(data)

    def take(self) -> Message | None:
        """The next message that has been read whole, if any. It never waits."""
        try:
            message = self._unpacker.unpack()
        except msgpack.OutOfData:
            return None
        except ValueError:
            message = None
        if not (isinstance(message, dict) and isinstance(message.get("type"), str)):
            raise self._foreign()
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
                stream = socket.create_connection(self.address, self._timeout)
                return stream if certificate is None else pinned(stream, certificate)
            stream = socket.socket(socket.AF_UNIX)
            stream.settimeout(self._timeout)
            stream.connect(str(self.address))
        except (OSError, UnicodeError) as error:
            if stream:
                stream.close()
            cause = getattr(error, "strerror", None) or error
            raise ConnectionError(f"no service answers at {self.address} ({cause})") from None
        return stream

    def _enter(self, token: str | None) -> str:
        if (hello := self.receive()) is None:
            raise ConnectionError(f"{self.address} closed without a word (if it uses TLS, set PILOC_CERT)")
        if (hello["type"], hello.get("protocol")) != ("hello", PROTOCOL):
            raise self._foreign()
        if hello.get("right") != "none":
            return str(hello.get("right", "control"))
        if not (token := token or find_token()):
            raise Denied(
                f"{self.address} needs a token; set PILOC_TOKEN to one that `piloc token` shows there"
            )
        try:
            self.send("auth", token=token)
            reply = self.receive()  # Nothing else is sent before it.
        except ConnectionError as error:
            raise Denied(str(error)) from None
        if not reply or "right" not in reply:
            raise Denied(f"{self.address} did not answer the token")
        return str(reply["right"])

    def _foreign(self) -> ConnectionError:
        return ConnectionError(f"{self.address} does not speak piloc's protocol {PROTOCOL}")
