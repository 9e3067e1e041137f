"""A client of the service's socket.

with Client() as robot:
    for pose in robot.poses():
        print(pose["x"], pose["y"], pose["theta"], pose["status"])
"""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from piloc.address import Address
from piloc.errors import Refused
from piloc.framing import MAX_RATE, Message
from piloc.newest import keep_newest
from piloc.transport import Transport

_ODOMETRY_GAP_S = 2 / MAX_RATE  # leaves half of the rate limit for other commands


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
        self._transport = Transport(address, timeout, token=token, cert=cert).enter()
        self.address = self._transport.address
        self.right = self._transport.right
        """`view` or `control`."""
        self.verdict: Message | None = None
        """On the map that this client last saved."""
        self._held: dict[Hashable, Message] = {}
        self._odometry_sent = -math.inf

    def __iter__(self) -> Iterator[Message]:
        """Poses and whatever is subscribed to, until the service stops."""
        held = self._held
        while message := held.pop(next(iter(held))) if held else self._transport.receive():
            if message["type"] != "reply":
                yield message

    def poses(self) -> Iterator[Message]:
        return (message for message in self if message["type"] == "pose")

    def subscribe(self, *topics: str) -> None:
        """Subscribes to these topics as well as poses. It replaces the previous subscription."""
        self._command("subscribe", topics=topics)

    def set_pose(self, x: float, y: float, theta: float) -> None:
        self._command("set_pose", x=float(x), y=float(y), theta=float(theta))

    def search(self) -> None:
        self._command("search")

    def load_map(self, name: str, initial: Sequence[float] | None = None) -> None:
        """Returns once the service has changed to that map from its maps folder."""
        self._command("load_map", name=name, initial=None if initial is None else [*map(float, initial)])

    def start_mapping(self, extend: bool = False) -> str | None:
        """Starts a new map where the robot stands, or adds to the present one. Returns any warning."""
        return self._command("start_mapping", extend=bool(extend)).get("warning")

    def save_map(
        self,
        name: str,
        *,
        overwrite: bool = False,
        keep_mapping: bool = False,
        progress: Callable[[float], None] | None = None,
    ) -> str:
        """Returns the map's name once it is saved. The service localizes in it, unless `keep_mapping`.

        A client that subscribes to health has `progress` called with the fraction done.
        """

        def watch(message: Message) -> None:
            if progress and (saving := (message.get("mapping") or {}).get("saving")):
                progress(saving["progress"])

        reply = self._command(
            "save_map", watch, name=name, overwrite=bool(overwrite), keep_mapping=bool(keep_mapping)
        )
        self.verdict = reply.get("verdict")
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

    def hold(self) -> None:
        """Stops the motors, and has every `drive` refused until any client calls `release`."""
        self._command("hold")

    def release(self) -> None:
        self._command("release")

    def odometry(self, x: float, y: float, theta: float, age: float = 0.0) -> None:
        """Sends the odometry pose of `age` seconds ago. Call it regularly, at any rate.

        Calls above 100 a second are skipped. No motion is lost, since each call gives the whole pose.
        """
        if (now := time.monotonic()) - self._odometry_sent >= _ODOMETRY_GAP_S:
            self._odometry_sent = now
            self._command("odometry", x=float(x), y=float(y), theta=float(theta), age=float(age))

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _command(
        self, kind: str, watch: Callable[[Message], None] | None = None, **arguments: Any
    ) -> Message:
        number = self._transport.send(kind, arguments)
        while message := self._transport.receive():
            if message["type"] != "reply":
                keep_newest(self._held, message)
                if watch:
                    watch(message)
            elif message.get("id") == number:
                if not message.get("ok"):
                    raise Refused(message.get("error"))
                return message
        raise ConnectionError(f"the service at {self.address} stopped before it replied")
