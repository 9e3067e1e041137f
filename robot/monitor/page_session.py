"""One open page. It has its own connection to the service, so the driving rules apply to it."""

import asyncio
import time
from pathlib import Path
from typing import Any

import msgspec
from websockets.asyncio.server import ServerConnection

from piloc import follower
from piloc.errors import InputError
from piloc.framing import MAX_DEPTH, TOPICS, Message, MessageReader, ProtocolError, RateLimit, pack
from piloc.transport import Transport
from robot.monitor.outbox import Outbox
from robot.server.tokens import Right, check_right

MAX_RATE = 100
"""Messages a second from one page, and also the largest burst."""
TICK_S = 0.2
MAX_TICK_AGE_S = 0.6
"""The oldest tick that a drive command may answer. Ticks are on this clock, so the page's does not matter."""
STALL_S = 60.0
"""A viewer that takes this long over one message is dropped."""


def parse(text: str | bytes, right: Right = Right.NONE) -> Message:
    """A page's message, held to the limits of the service's socket."""
    try:
        packed = pack(msgspec.json.decode(text, type=dict[str, Any]))
    except (ValueError, OverflowError, RecursionError, msgspec.DecodeError):
        raise ProtocolError(
            f"a message must be a JSON object of ordinary numbers, nested at most {MAX_DEPTH} deep"
        ) from None
    return next(MessageReader().feed(packed, lambda: right is Right.CONTROL))


class PageSession:
    def __init__(self, link: ServerConnection, right: Right, service: Path | None) -> None:
        self._link = link
        self._right = right
        self._outbox = Outbox()
        self._service = follower.Follower(lambda: Transport(service), TOPICS)
        self._began = time.monotonic()

    async def run(self, welcome: Message) -> None:
        """Raises the error that ended the session, after disconnecting, which stops the motors."""
        self._outbox.put(welcome)
        jobs = self._receive(), self._send(), self._tick(), self._follow()
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._service.close()
        done.pop().result()

    def _now(self) -> float:
        return time.monotonic() - self._began

    async def _follow(self) -> None:
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        while True:
            for message in self._service.receive():
                self._outbox.put(message)
            if not self._service.transport:
                await asyncio.sleep(follower.RETRY_S)
                continue
            readable.clear()
            loop.add_reader(stream := self._service.transport.stream, readable.set)
            try:
                await readable.wait()
            finally:
                loop.remove_reader(stream)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            self._outbox.put({"type": "tick", "stamp": self._now()})

    async def _send(self) -> None:
        while True:
            text = await self._outbox.next()
            async with asyncio.timeout(STALL_S):
                await self._link.send(text, text=True)

    async def _receive(self) -> None:
        limit = RateLimit(MAX_RATE, "a page")
        async for text in self._link:
            limit.count()
            self._relay(parse(text, self._right))

    def _relay(self, command: Message) -> None:
        def answer(reply: Message) -> None:
            self._outbox.put({**reply, "id": command.get("id")})

        try:
            self._check(command)
            self._service.send(command["type"], answer, **command)
        except (InputError, OSError) as error:
            answer({"type": "reply", "ok": False, "error": str(error)})

    def _check(self, command: Message) -> None:
        kind = command.get("type")
        if not isinstance(kind, str):
            raise InputError("a message needs a type")
        check_right(self._right, kind)
        if kind == "drive" and not command.get("v") == command.get("omega") == 0:
            stamp = command.get("stamp")
            if not (isinstance(stamp, int | float) and 0 <= self._now() - stamp <= MAX_TICK_AGE_S):
                raise InputError("the link is too slow to drive safely")
