"""A client of the service's socket.

with Client() as robot:
    for pose in robot.poses():
        print(pose["x"], pose["y"], pose["theta"], pose["status"])
"""

from __future__ import annotations

import math
import os
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import msgpack

from robot.address import Address, find_socket, parse_address
from robot.credentials import find_token, pinned, read_certificate
from robot.protocol import MAX_RATE, PROTOCOL, Message, pack

__all__ = ["Client", "Refused"]

_MAX_MESSAGE_BYTES = 256 * 1024 * 1024
_ODOMETRY_GAP_S = 2 / MAX_RATE  # which leaves half of the allowance for other commands


class Refused(Exception):
    """The service would not carry out a command. The message says why."""


class Denied(ConnectionError):
    """The service answered, but did not let this client in."""


class Client:
    """For one thread. Messages are plain dicts, as docs/protocol.md gives them.

    `address` is a socket file or `HOST:PORT`; without it, this user's service, or else the system's. One
    that cannot be reached raises ConnectionError, and one silent for `timeout` seconds TimeoutError.

    A service on another machine asks for a `token`; without one, $PILOC_TOKEN or $PILOC_TOKEN_FILE is used.
    With `cert` or $PILOC_CERT, a copy of the service's certificate, TCP uses TLS and trusts no other.
    """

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
        self._unpacker = msgpack.Unpacker(max_buffer_size=_MAX_MESSAGE_BYTES, max_array_len=65536)
        self._held: dict[str, Message] = {}
        self._held_tiles: dict[tuple[int, int], Any] = {}
        self._last_id = 0
        self._odometry_sent = -math.inf
        self._socket = self._connect(cert or os.environ.get("PILOC_CERT"))
        try:
            self.right = self._enter(token)
            """`view` or `control`."""
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Iterator[Message]:
        """Poses and whatever is subscribed to, until the service stops."""
        while message := self._release() if self._held else self._receive():
            if message["type"] != "reply":
                yield message

    def poses(self) -> Iterator[Message]:
        return (message for message in self if message["type"] == "pose")

    def subscribe(self, *topics: str) -> None:
        """Asks for these topics beside poses, in place of any asked for before."""
        self._command("subscribe", topics=topics)

    def set_pose(self, x: float, y: float, theta: float) -> None:
        self._command("set_pose", x=float(x), y=float(y), theta=float(theta))

    def search(self) -> None:
        self._command("search")

    def load_map(self, name: str, initial: Sequence[float] | None = None) -> None:
        """Returns once the service has changed to that map from its maps folder."""
        self._command("load_map", name=name, initial=None if initial is None else [*map(float, initial)])

    def start_mapping(self, extend: bool = False) -> None:
        """Starts a new map where the robot stands, or adds to the one that it is tracking in."""
        self._command("start_mapping", extend=bool(extend))

    def save_map(
        self,
        name: str,
        overwrite: bool = False,
        localize: bool = True,
        progress: Callable[[float], None] | None = None,
    ) -> str:
        """Returns the map's name once it is saved. Without `localize`, mapping carries on.

        A client that subscribes to health has `progress` called with the share done.
        """

        def watch(message: Message) -> None:
            if progress and (saving := (message.get("mapping") or {}).get("saving")):
                progress(saving["progress"])

        reply = self._command(
            "save_map", watch, name=name, overwrite=bool(overwrite), localize=bool(localize)
        )
        return str(reply["name"])

    def discard_map(self) -> None:
        """Ends mapping, and goes back to the earlier map if there was one."""
        self._command("discard_map")

    def list_maps(self) -> Message:
        """`maps`, the names in the maps folder, and `current`, the one in use or None."""
        reply = self._command("list_maps")
        return {key: reply[key] for key in ("maps", "current")}

    def download_map(self, name: str) -> bytes:
        """A ZIP file of that saved map's YAML and image."""
        return bytes(self._command("download_map", name=name)["zip"])

    def drive(self, v: float, omega: float) -> None:
        """Speeds in m/s and rad/s. Repeat it about ten times a second, or the robot stops."""
        self._command("drive", v=float(v), omega=float(omega))

    def stop(self) -> None:
        """Stops the motors, whoever is driving."""
        self._command("stop")

    def odometry(self, x: float, y: float, theta: float, age: float = 0.0) -> None:
        """The pose that the wheels reckoned `age` seconds ago. Call it steadily, at any rate.

        Calls past 100 a second are skipped, which loses no travel, since each gives the whole pose.
        """
        if (now := time.monotonic()) - self._odometry_sent >= _ODOMETRY_GAP_S:
            self._odometry_sent = now
            self._command("odometry", x=float(x), y=float(y), theta=float(theta), age=float(age))

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _enter(self, token: str | None) -> str:
        if (hello := self._receive()) is None:
            raise ConnectionError(f"{self.address} closed without a word (if it uses TLS, set PILOC_CERT)")
        if (hello["type"], hello.get("protocol")) != ("hello", PROTOCOL):
            raise ConnectionError(f"{self.address} does not speak piloc's protocol {PROTOCOL}")
        if hello.get("right") != "none":
            return str(hello.get("right", "control"))
        if not (token := token or find_token()):
            raise Denied(
                f"{self.address} needs a token; set PILOC_TOKEN to one that `piloc token` shows there"
            )
        try:
            return str(self._command("auth", token=token)["right"])
        except ConnectionError as error:
            raise Denied(str(error)) from None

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

    def _command(
        self, kind: str, watch: Callable[[Message], None] | None = None, **arguments: Any
    ) -> Message:
        self._last_id += 1
        self._socket.sendall(pack({"type": kind, "id": self._last_id, **arguments}))
        while message := self._receive():
            if message["type"] != "reply":
                self._hold(message)
                if watch:
                    watch(message)
            elif message.get("id") == self._last_id:
                if not message.get("ok"):
                    raise Refused(message.get("error"))
                return message
        raise ConnectionError(f"the service at {self.address} stopped before it replied")

    def _hold(self, message: Message) -> None:
        """Keeps the newest of each type, and of each tile since the last map."""
        if message["type"] == "map":
            self._held.pop("tiles", None)
            self._held_tiles.clear()
        elif message["type"] == "tiles":
            self._held_tiles.update(((tile[0], tile[1]), tile) for tile in message["tiles"])
        self._held[message["type"]] = message

    def _release(self) -> Message:
        message = self._held.pop(next(iter(self._held)))
        if message["type"] == "tiles":
            message["tiles"], self._held_tiles = list(self._held_tiles.values()), {}
        return message

    def _receive(self) -> Message | None:
        """The next message, or None at the end of the stream."""
        while True:
            try:
                message = self._unpacker.unpack()
                break
            except msgpack.OutOfData:
                if not (data := self._read()):
                    return None
                self._unpacker.feed(data)
            except ValueError:
                message = None
                break
        if not (isinstance(message, dict) and isinstance(message.get("type"), str)):
            raise ConnectionError(f"{self.address} does not speak piloc's protocol {PROTOCOL}")
        if message["type"] == "error":
            raise ConnectionError(f"{self.address} closed the connection: {message.get('error')}")
        return message

    def _read(self) -> bytes:
        try:
            return self._socket.recv(65536)
        except TimeoutError:
            raise TimeoutError(f"{self.address} has sent nothing for {self._timeout:g} s") from None
