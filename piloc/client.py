"""A client of the service's socket.

with Client() as robot:
    for pose in robot.poses():
        print(pose["x"], pose["y"], pose["theta"], pose["status"])
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from piloc.address import Address
from piloc.errors import Refused
from piloc.framing import MAX_RATE, Message
from piloc.transport import Transport

_ODOMETRY_GAP_S = 2 / MAX_RATE  # which leaves half of the allowance for other commands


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
        self._channel = Transport(address, timeout, token=token, cert=cert)
        self.address = self._channel.address
        self.right = self._channel.right
        """`view` or `control`."""
        self._held: dict[str, Message] = {}
        self._held_tiles: dict[tuple[int, int], Any] = {}
        self._odometry_sent = -math.inf

    def __iter__(self) -> Iterator[Message]:
        """Poses and whatever is subscribed to, until the service stops."""
        while message := self._release() if self._held else self._channel.receive():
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
        *,
        overwrite: bool = False,
        keep_mapping: bool = False,
        progress: Callable[[float], None] | None = None,
    ) -> str:
        """Returns the map's name once it is saved. The service localizes in it, unless `keep_mapping`.

        A client that subscribes to health has `progress` called with the share done.
        """

        def watch(message: Message) -> None:
            if progress and (saving := (message.get("mapping") or {}).get("saving")):
                progress(saving["progress"])

        reply = self._command(
            "save_map", watch, name=name, overwrite=bool(overwrite), keep_mapping=bool(keep_mapping)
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
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _command(
        self, kind: str, watch: Callable[[Message], None] | None = None, **arguments: Any
    ) -> Message:
        number = self._channel.send(kind, **arguments)
        while message := self._channel.receive():
            if message["type"] != "reply":
                self._hold(message)
                if watch:
                    watch(message)
            elif message.get("id") == number:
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
