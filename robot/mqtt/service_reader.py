"""The bridge's side towards the service. Only the newest pose and health are kept, so nothing piles up."""

from __future__ import annotations

import time
from typing import NamedTuple, NoReturn

from piloc.client import Client
from piloc.errors import Refused
from piloc.framing import Message
from robot.util.terminal import say, warn

SILENCE_S = 5.0
"""A service sends poses several times a second, so one that sends none for this long has hung."""
_RETRY_S = 0.5


def absent(status: str, reason: str) -> Message:
    return {"status": status, "reason": reason, "mode": None, "map": None, "devices": {}}


class News(NamedTuple):
    status: Message
    pose: Message | None = None
    health: Message | None = None


_UNAVAILABLE = News(absent("unavailable", "the service is not running, or does not answer"))


class Follower:
    """`run` has a thread of its own, and any other may ask for the `news`."""

    def __init__(self, address: str | None) -> None:
        self._address = address
        self._newest = _UNAVAILABLE, 0.0
        self._failing = False

    def news(self) -> News:
        news, posed_at = self._newest
        return news if time.monotonic() - posed_at < SILENCE_S else _UNAVAILABLE

    def run(self) -> NoReturn:
        while True:
            try:
                with Client(self._address, SILENCE_S) as client:
                    self._follow(client)
                fault = "the service has stopped"
            except (OSError, Refused) as error:
                fault = str(error)
            self._newest = _UNAVAILABLE, 0.0
            if not self._failing:
                warn(f"{fault}; trying again")
            self._failing = True
            time.sleep(_RETRY_S)

    def _follow(self, client: Client) -> None:
        client.subscribe("health")
        say(f"Reading the service at {client.address}.")
        self._failing = False
        pose, health, posed_at = None, None, 0.0
        for message in client:
            if message["type"] == "pose":
                pose, posed_at = message, time.monotonic()
            elif message["type"] == "health":
                health = message
            if pose and health:
                self._newest = News(_status(pose, health), pose, health), posed_at


def _status(pose: Message, health: Message) -> Message:
    return {
        **{key: pose[key] for key in ("status", "reason", "mode")},
        "map": health["map"],
        "devices": {name: device["state"] for name, device in health["devices"].items()},
    }
