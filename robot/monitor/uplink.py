"""One viewer's own connection to the service, which is made again whenever it is lost."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from pathlib import Path

import msgpack

from piloc.address import find_socket
from piloc.errors import InputError
from piloc.framing import PROTOCOL, TOPICS, Message, pack, service_unpacker

RETRY_S = 0.5
_OWN_ID = "monitor's subscription"


class Uplink:
    """`deliver` gets the service's messages, and a `service` message when it comes or goes."""

    def __init__(self, path: Path | None, deliver: Callable[[Message], None]) -> None:
        self._path = path
        self._deliver = deliver
        self._writer: asyncio.StreamWriter | None = None

    def send(self, packed: bytes) -> None:
        """Now or never: a command that was kept for later might move the robot when nobody expects it."""
        if self._writer is None or self._writer.transport.get_write_buffer_size():
            raise InputError("the service is not answering")
        self._writer.write(packed)

    async def run(self) -> None:
        told = None
        while True:
            try:
                await self._listen()
                cause = "the service has stopped"
            except (FileNotFoundError, ConnectionRefusedError):
                cause = "the service is not running"
            except (OSError, InputError) as error:
                cause = getattr(error, "strerror", None) or str(error)
            if self._writer or cause != told:
                self._deliver({"type": "service", "up": False, "error": cause})
            self._writer, told = None, cause
            await asyncio.sleep(RETRY_S)

    async def _listen(self) -> None:
        reader, writer = await asyncio.open_unix_connection(self._path or find_socket())
        unpacker = service_unpacker()
        try:
            while data := await reader.read(65536):
                unpacker.feed(data)
                for message in unpacker:
                    self._hear(message, writer)
        except (ValueError, TypeError, KeyError, msgpack.UnpackException):
            raise ConnectionError(f"the socket does not speak piloc's protocol {PROTOCOL}") from None
        finally:
            writer.transport.abort()

    def _hear(self, message: Message, writer: asyncio.StreamWriter) -> None:
        if message["type"] == "error":
            raise ConnectionError(message["error"])
        if self._writer is None:
            if (message["type"], message["protocol"]) != ("hello", PROTOCOL):
                raise ValueError
            self._writer = writer
            writer.write(pack({"type": "subscribe", "id": _OWN_ID, "topics": TOPICS}))
            self._deliver({"type": "service", "up": True, "error": ""})
        elif message.get("id") != _OWN_ID:
            self._deliver(message)
