"""The send queue of one page: the newest message of each type, throttled for a phone's link."""

import asyncio
import time
from collections.abc import Callable, Hashable
from contextlib import suppress

import msgspec

from piloc.framing import TOPICS, Message, ProtocolError
from piloc.newest import keep_newest

GAPS_S = {"pose": 0.1, "scan": 0.2, "particles": 0.5}
"""The least time between two of a type. The service caps their sizes, so this caps a viewer's data rate."""
MAX_REPLIES = 256
MAX_DOWNLOADS = 4


class Outbox:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._waiting: dict[Hashable, Message] = {}
        self._due: dict[Hashable, float] = {}
        self._changed = asyncio.Event()

    def put(self, message: Message) -> None:
        kind = message["type"]
        if kind == "service":
            for stale in (*TOPICS, "pose", "tiles"):
                self._waiting.pop(stale, None)
        elif kind == "reply" and len(self._waiting) >= MAX_REPLIES:
            raise ProtocolError(f"over {MAX_REPLIES} replies were left unread")
        elif "zip" in message and sum("zip" in held for held in self._waiting.values()) >= MAX_DOWNLOADS:
            raise ProtocolError(f"over {MAX_DOWNLOADS} downloads were left unread")
        keep_newest(self._waiting, message)
        self._changed.set()

    def take(self) -> bytes | None:
        """The oldest message that is due, as JSON."""
        now = self._clock()
        key = next((key for key in self._waiting if self._due.get(key, now) <= now), None)
        if key is None:
            return None
        message = self._waiting.pop(key)
        if gap := GAPS_S.get(message["type"]):
            self._due[key] = now + gap
        return msgspec.json.encode(message)

    async def next(self) -> bytes:
        while (text := self.take()) is None:
            self._changed.clear()
            soonest = min((self._due[key] - self._clock() for key in self._waiting), default=None)
            with suppress(TimeoutError):
                async with asyncio.timeout(soonest):
                    await self._changed.wait()
        return text
