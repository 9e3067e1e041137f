"""The socket's framing and limits. docs/protocol.md describes the messages."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import msgpack

PROTOCOL = 1
TOPICS = ("scan", "particles", "map", "health", "changes")
"""What clients may subscribe to. Poses are always sent."""

MAX_MESSAGE_BYTES = 4096
MAX_LARGE_BYTES = 128 * 1024
LARGE = ("scan", "upload_map", "edit_map")
"""The commands that may be that large, from a client with the control right."""
MAX_UPLOAD_BYTES = 32 * 1024 * 1024
MAX_DEPTH = 8
MAX_RATE = 200
"""Messages a second from one client, and also the largest burst."""
MAX_ID_LENGTH = 64
SEND_BUFFER_BYTES = 32 * 1024
"""Small, because a message in the kernel's buffer can no longer be replaced by a newer one."""

Message = dict[str, Any]

_TOO_LARGE = (
    f"a message may have at most {MAX_MESSAGE_BYTES} bytes, or {MAX_LARGE_BYTES} for {', '.join(LARGE)}"
)
_MAP_MARKERS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])


class ProtocolError(Exception):
    """The peer does not speak this protocol, or has exceeded one of its limits."""


class _PerThread(threading.local):
    def __init__(self) -> None:
        # A file's name need not be UTF-8, and may appear in any text.
        self.packer = msgpack.Packer(unicode_errors="replace")


_per_thread = _PerThread()  # Making a packer takes longer than packing a pose.


def pack(message: Message) -> bytes:
    packed: bytes = _per_thread.packer.pack(message)
    if len(packed) > MAX_LARGE_BYTES:  # Its buffer would stay this large.
        _per_thread.packer = _PerThread().packer
    return packed


def service_unpacker() -> msgpack.Unpacker:
    """For a client's end of the stream, where one message may hold a whole map."""
    return msgpack.Unpacker(max_buffer_size=256 * 1024 * 1024, max_array_len=65536)


def is_id(value: Any) -> bool:
    return isinstance(value, int | float) or (isinstance(value, str) and len(value) <= MAX_ID_LENGTH)


class RateLimit:
    """A token bucket: `rate` messages a second, in bursts of up to `rate`."""

    def __init__(self, rate: float, peer: str) -> None:
        self._rate, self._peer = rate, peer
        self._allowance, self._counted_at = float(rate), time.monotonic()

    def count(self) -> None:
        """Raises ProtocolError if the limit is exceeded."""
        now = time.monotonic()
        self._allowance = min(self._rate, self._allowance + (now - self._counted_at) * self._rate) - 1
        self._counted_at = now
        if self._allowance < 0:
            raise ProtocolError(f"{self._peer} may send at most {self._rate} messages a second")

    def wait_for(self, messages: int) -> float:
        """Seconds from the last `count` until so many more are allowed."""
        return max(messages - self._allowance, 0.0) / self._rate


class MessageReader:
    """Cuts a client's byte stream into messages, within the limits."""

    def __init__(self) -> None:
        self._pending = bytearray()
        self._start = 0
        self._scanner = msgpack.Unpacker(read_size=MAX_MESSAGE_BYTES)

    def feed(self, data: bytes, may_be_large: Callable[[], bool] = bool) -> Iterator[Message]:
        """`may_be_large` is asked for each message, since one of them may give the right."""
        self._pending += data
        self._scanner.feed(data)
        while self._pending:
            if self._pending[0] not in _MAP_MARKERS:
                raise ProtocolError("every message must be a msgpack map")
            size = self._whole_size()
            if (size or len(self._pending)) > (MAX_LARGE_BYTES if may_be_large() else MAX_MESSAGE_BYTES):
                raise ProtocolError(_TOO_LARGE)
            if size is None:
                return
            packed = bytes(self._pending[:size])
            del self._pending[:size]
            self._start += size
            message = _unpack(packed)
            if size > MAX_MESSAGE_BYTES and message.get("type") not in LARGE:
                raise ProtocolError(_TOO_LARGE)
            yield message

    def _whole_size(self) -> int | None:
        # Skipping builds nothing, so a header that promises a huge list costs no memory.
        try:
            self._scanner.skip()
        except msgpack.OutOfData:
            return None
        except (ValueError, RecursionError):  # the second, from msgpack 1.0 in pure Python
            raise ProtocolError("that is not msgpack, or is nested too deeply") from None
        return int(self._scanner.tell()) - self._start


def _unpack(packed: bytes) -> Message:
    try:
        message: Message = msgpack.unpackb(packed)
    except RecursionError:
        raise ProtocolError(f"a message may be nested at most {MAX_DEPTH} deep") from None
    except (ValueError, TypeError):
        raise ProtocolError("keys must be text, and text must be UTF-8") from None
    level: list[Any] = [message]
    for _ in range(MAX_DEPTH):
        children = (child for part in level for child in (part.values() if isinstance(part, dict) else part))
        level = [child for child in children if isinstance(child, dict | list)]
    if level:
        raise ProtocolError(f"a message may be nested at most {MAX_DEPTH} deep")
    return message
