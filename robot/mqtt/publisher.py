"""What goes to the broker over one connection, and when."""

import math
import time
from collections.abc import Callable

import msgspec
from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from piloc.framing import Message
from robot.mqtt.service_reader import State
from robot.util.log import warn

EXPIRY_S = 15
"""A broker that crashes forgets the last will but may keep the status, so the status expires."""
_RENEW_S = EXPIRY_S / 3


class Publisher:
    """Publishes only when paho has sent everything, since its queue has no limit."""

    def __init__(
        self, client: Client, tree: str, pose_rate: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._client, self._tree, self._clock = client, tree, clock
        self._pose_gap = 1 / pose_rate
        self._status: Message | None = None
        self._pose: Message | None = None
        self._health: Message | None = None
        self._status_due = self._pose_due = -math.inf
        self._unanswered: int | None = None
        self._refused = False
        self._expiring = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        self._expiring.MessageExpiryInterval = EXPIRY_S
        client.on_publish = lambda _client, _data, number, answer, _: self._answered(number, answer)

    def offer(self, state: State) -> None:
        if self._client.want_write():
            return
        now = self._clock()
        if self._unanswered is None and (state.status != self._status or now >= self._status_due):
            self._status, self._status_due = state.status, now + _RENEW_S
            payload = msgspec.json.encode(state.status)
            sent = self._client.publish(f"{self._tree}/status", payload, 1, True, self._expiring)
            self._unanswered = sent.mid
        if state.pose and state.pose is not self._pose and now >= self._pose_due:
            # Counting from when it was due keeps the rate, and after a pause there is no catching up.
            start = self._pose_due if now - self._pose_due < self._pose_gap else now
            self._pose, self._pose_due = state.pose, start + self._pose_gap
            self._stream(state.pose)
        if state.health and state.health is not self._health:
            self._health = state.health
            self._stream(state.health)

    def _stream(self, message: Message) -> None:
        """Not retained: there is only one last will, so it could not clear this topic."""
        self._client.publish(f"{self._tree}/{message['type']}", msgspec.json.encode(message))

    def _answered(self, number: int, answer: ReasonCode) -> None:
        if number != self._unanswered:
            return
        self._unanswered = None
        if answer.is_failure and not self._refused:
            warn(f"the broker answered '{answer}' to the status; let mqtt.username write to {self._tree}/#")
        self._refused = answer.is_failure
