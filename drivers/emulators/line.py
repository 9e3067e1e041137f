"""The far end of a serial cable: a pty behind a symlink, paced by its baud rate, with faults to inject."""

from __future__ import annotations

import array
import contextlib
import fcntl
import os
import random
import select
import threading
import time
import tty
from pathlib import Path
from typing import Self

from drivers.device import Clock
from drivers.ports import BITS_PER_BYTE

_POLL = 0.004
_LARGEST_BACKLOG = 1 << 16
_TCGETS2, _OUTPUT_SPEED = 0x802C542A, 10


class Line:
    """A device overrides `receive`, `tick` and `power_on`, and answers with `send`.

    All three are called under `lock`, which any other thread takes before it touches the device's state.
    """

    def __init__(
        self,
        folder: Path | str,
        name: str,
        baud: int,
        *,
        clock: Clock = time.monotonic,
        any_baud: bool = False,
    ):
        """With `any_baud`, as over USB CDC, the host's setting does not matter. Else a wrong one garbles."""
        self.port = str(Path(folder) / name)
        self.baud, self.clock = baud, clock
        self.lock = threading.RLock()
        self._any_baud = any_baud
        self._ends: tuple[int, int] | None = None
        self._backlog = bytearray()
        self._sent_until = 0.0
        self._muted = False
        self._to_drop = 0
        self._random = random.Random(0)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name=f"emulator {name}", daemon=True)

    def receive(self, data: bytes) -> None:
        """Bytes from the host, split anywhere."""

    def tick(self, now: float) -> None:
        """Called every few milliseconds while the device is plugged in."""

    def power_on(self) -> None:
        """Called whenever the device is plugged in, the first time too."""

    def send(self, data: bytes, at: float | None = None) -> None:
        """Queues bytes, which start down the wire now, or started `at` a moment since the last tick."""
        with self.lock:
            start = self.clock() if at is None else at
            if not self._backlog:
                self._sent_until = max(self._sent_until, start)
            if len(self._backlog) < _LARGEST_BACKLOG:
                self._backlog += data

    def __enter__(self) -> Self:
        self.plug()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self.unplug()

    def plug(self, new_name: str | None = None) -> None:
        with self.lock:
            self.unplug()
            if new_name is not None:
                self.port = str(Path(self.port).with_name(new_name))
            # Holding the host's end open too keeps the pty alive between the host's openings.
            ours, theirs = self._ends = os.openpty()
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            Path(self.port).symlink_to(os.ttyname(theirs))
            self.power_on()

    def unplug(self) -> None:
        with self.lock:
            if self._ends is not None:
                Path(self.port).unlink(missing_ok=True)
                for end in self._ends:
                    os.close(end)
            self._ends = None
            self._backlog.clear()

    def mute(self, muted: bool = True) -> None:
        """The port stays, and the device still listens, but nothing that it sends arrives."""
        self._muted = muted

    def garbage(self, count: int) -> None:
        self.send(self._random.randbytes(count))

    def drop(self, count: int) -> None:
        """Loses the next bytes that the device sends."""
        with self.lock:
            self._to_drop += count

    @property
    def muted(self) -> bool:
        return self._muted

    @property
    def has_unread(self) -> bool:
        """Whether the host has yet to take some of what has reached it."""
        with self.lock:
            return self._ends is not None and bool(select.select(self._ends[1:], [], [], 0)[0])

    def pump(self) -> None:
        """Catches up with the clock. The line's thread does so by itself, and a test may do so sooner."""
        with self.lock:
            if self._ends is None:
                return
            ours, theirs = self._ends
            now, received = self.clock(), b""
            self.tick(now)
            with contextlib.suppress(BlockingIOError):
                received = os.read(ours, 4096)
            # After the read, since a host may have set its rate and written at any moment before it.
            understood = self._any_baud or _baud_of(theirs) == self.baud
            if received and understood:
                self.receive(received)
            data = self._due(now)
            if data and not self._muted:
                # A host that does not read loses bytes, as it would from a real port.
                with contextlib.suppress(BlockingIOError):
                    os.write(ours, data if understood else self._random.randbytes(len(data)))

    def _due(self, now: float) -> bytes:
        byte_time = BITS_PER_BYTE / self.baud
        count = min(len(self._backlog), max(0, int((now - self._sent_until) / byte_time)))
        self._sent_until += count * byte_time
        dropped = min(count, self._to_drop)
        self._to_drop -= dropped
        data = bytes(self._backlog[dropped:count])
        del self._backlog[:count]
        return data

    def _serve(self) -> None:
        while not self._stopping.is_set():
            self.pump()
            ends = self._ends
            # Another thread may unplug meanwhile.
            with contextlib.suppress(OSError):
                select.select(ends[:1] if ends else [], [], [], _POLL)


def _baud_of(descriptor: int) -> int:
    """The termios module cannot report rates that have no name, such as 256000."""
    settings = array.array("I", [0] * 16)
    fcntl.ioctl(descriptor, _TCGETS2, settings)
    return settings[_OUTPUT_SPEED]
