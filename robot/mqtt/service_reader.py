"""The bridge's connection to the service. Only the newest pose and health are kept."""

import time
from typing import NamedTuple, NoReturn

from piloc.address import parse_address
from piloc.follower import RETRY_S, Follower
from piloc.framing import Message
from piloc.transport import Transport
from robot.util.log import say, warn

SILENCE_S = 5.0
"""A service sends poses several times a second, so one that sends none for this long has hung."""


def empty_status(status: str, reason: str) -> Message:
    return {"status": status, "reason": reason, "mode": None, "map": None, "devices": {}}


class State(NamedTuple):
    status: Message
    pose: Message | None = None
    health: Message | None = None


_UNAVAILABLE = State(empty_status("unavailable", "the service is not running, or does not answer"))


class ServiceReader:
    """`run` has a thread of its own, and any other may ask for the `state`."""

    def __init__(self, address: str | None) -> None:
        target = parse_address(address) if address else None
        self._service = Follower(lambda: Transport(target, SILENCE_S), ["health"])
        self._newest: dict[str, Message] = {}
        self._pose_at = 0.0
        self._warned = False

    def state(self) -> State:
        newest = self._newest
        pose, health = newest.get("pose"), newest.get("health")
        if pose and health and time.monotonic() - self._pose_at < SILENCE_S:
            return State(_status(pose, health), pose, health)
        return _UNAVAILABLE

    def run(self) -> NoReturn:
        while True:
            for message in self._service.receive(SILENCE_S):
                self._add(message)
            if not self._service.transport:
                time.sleep(RETRY_S)

    def _add(self, message: Message) -> None:
        if message["type"] == "pose":
            self._pose_at = time.monotonic()
        elif message["type"] == "service":
            self._newest = {}
            if transport := self._service.transport:
                say(f"Reading the service at {transport.address}.")
            elif not self._warned:
                warn(f"{message['error']}; trying again")
            self._warned = not transport
        self._newest[message["type"]] = message


def _status(pose: Message, health: Message) -> Message:
    return {
        **{key: pose[key] for key in ("status", "reason", "mode")},
        "map": health["map"],
        "devices": {name: device["state"] for name, device in health["devices"].items()},
    }
