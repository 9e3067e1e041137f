"""A client of the service's socket.

with Client() as robot:
    for pose in robot.poses():
        print(pose["x"], pose["y"], pose["theta"], pose["status"])
"""

import math
import struct
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from piloc.address import Address
from piloc.errors import Denied, Refused
from piloc.framing import MAX_RATE, Message
from piloc.inbox import Inbox
from piloc.transport import Transport

_ODOMETRY_GAP_S = 2 / MAX_RATE  # leaves half of the rate limit for other commands
_RETRY_S = 0.2
_PIECE = 48 * 1024  # bytes of an upload in one message


class Client:
    """For one thread. Messages are plain dicts, as docs/protocol.md gives them.

    `address` is a socket file or `HOST:PORT`; without it, this user's service, or else the system's. One
    that cannot be reached raises ConnectionError, and one silent for `timeout` seconds TimeoutError.

    A service on another machine asks for a `token`; without one, $PILOC_TOKEN or $PILOC_TOKEN_FILE is used.
    With `cert` or $PILOC_CERT, a copy of the service's certificate, TCP uses TLS and trusts no other.

    With `reconnect`, it waits up to `timeout` for a service that is not there, at the start or later.
    """

    def __init__(
        self,
        address: str | Address | None = None,
        timeout: float = 30.0,
        *,
        token: str | None = None,
        cert: str | Path | None = None,
        reconnect: bool = False,
    ) -> None:
        self._open = partial(Transport, timeout=timeout, token=token, cert=cert)
        self._patience = timeout if reconnect else 0.0
        self._topics: Sequence[str] = ()
        self.verdict: Message | None = None
        """On the map that this client last saved."""
        self._odometry_sent = -math.inf
        self._connect(address)

    def __iter__(self) -> Iterator[Message]:
        """Poses and what is subscribed to, until the service stops. A slow reader gets the newest of each."""
        while message := self._read(Inbox.next):
            yield message

    def poses(self) -> Iterator[Message]:
        return (message for message in self if message["type"] == "pose")

    def latest(self) -> Message:
        """The newest pose, without waiting for another."""
        if (pose := self._read(Inbox.latest)) is None:
            raise ConnectionError(f"the service at {self.address} has stopped")
        return pose

    def subscribe(self, *topics: str) -> None:
        """Subscribes to these topics as well as poses. It replaces the previous subscription."""
        self._command("subscribe", topics=topics)
        self._topics = topics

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
        straighten: bool = False,
    ) -> str:
        """Returns the map's name once it is saved. The service localizes in it, unless `keep_mapping`.

        A client that subscribes to health has `progress` called with the fraction done.
        """

        def watch(message: Message) -> None:
            if progress and (saving := (message.get("mapping") or {}).get("saving")):
                progress(saving["progress"])

        flags = {"overwrite": overwrite, "keep_mapping": keep_mapping, "straighten": straighten}
        reply = self._command("save_map", watch, name=name, **{key: bool(on) for key, on in flags.items()})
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

    def upload_map(self, name: str, yaml: bytes, image: bytes, *, overwrite: bool = False) -> list[str]:
        """Saves a map_server map, from the bytes of its two files. Returns any warnings."""
        reply: Message = {}
        for offset in range(0, max(len(image), 1), _PIECE):
            rest = (
                {"name": name, "yaml": yaml, "overwrite": bool(overwrite)}
                if offset + _PIECE >= len(image)
                else {}
            )
            piece = image[offset : offset + _PIECE]
            reply = self._command("upload_map", None, size=len(image), offset=offset, data=piece, **rest)
        return list(reply["warnings"])

    def rename_map(self, name: str, to: str) -> None:
        self._command("rename_map", name=name, to=to)

    def delete_map(self, name: str) -> None:
        """It stays as the previous version of that name."""
        self._command("delete_map", name=name)

    def revert_map(self, name: str) -> None:
        """Swaps a map and its previous version."""
        self._command("revert_map", name=name)

    def begin_check(self, step: str) -> None:
        self._command("begin_check", step=step)

    def end_check(self, step: str) -> Message:
        reply = self._command("end_check", step=step)
        return {key: reply[key] for key in ("right", "text", "settings")}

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

    def scan(
        self,
        angles: Iterable[float],
        ranges: Iterable[float],
        age: float = 0.0,
        duration: float = 0.0,
        max_range: float | None = None,
    ) -> None:
        """Sends a sweep that took `duration` seconds, in the order given, and ended `age` seconds ago."""
        beams = {"angles": _floats(angles), "ranges": _floats(ranges)}
        reach = None if max_range in (None, math.inf) else float(max_range or 0)
        self._command("scan", None, **beams, age=float(age), duration=float(duration), max_range=reach)

    def close(self) -> None:
        self._patience = 0.0
        self._inbox.transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _command(
        self, kind: str, watch: Callable[[Message], None] | None = None, **arguments: Any
    ) -> Message:
        """A command that a restart cuts off is never sent again, since it could move the robot."""
        if self._patience and not self._inbox.is_open():
            self._reconnect()
        reply = self._inbox.ask(kind, arguments, watch)
        if not reply.get("ok"):
            raise Refused(reply.get("error"))
        return reply

    def _read(self, take: Callable[[Inbox], Message | None]) -> Message | None:
        while True:
            try:
                if (message := take(self._inbox)) or not self._patience:
                    return message
            except (ConnectionError, TimeoutError):
                if not self._patience:
                    raise
            self._reconnect()

    def _connect(self, address: str | Address | None) -> None:
        deadline = time.monotonic() + self._patience
        while True:
            try:
                transport = self._open(address).enter()
                break
            except ConnectionError as error:
                if isinstance(error, Denied) or time.monotonic() >= deadline:
                    raise
            time.sleep(_RETRY_S)
        self._inbox, self.address = Inbox(transport), transport.address
        self.right = transport.right
        """`view` or `control`."""
        self.run = transport.run
        """Differs for each start of the service."""

    def _reconnect(self) -> None:
        self._inbox.transport.close()
        self._connect(self.address)  # A new search could lead from the demo to a real robot.
        if self._topics:
            self._inbox.transport.send("subscribe", {"topics": self._topics})


def _floats(values: Iterable[float]) -> bytes:
    numbers = [math.nan if value is None else value for value in values]
    return struct.pack(f"<{len(numbers)}f", *numbers)
