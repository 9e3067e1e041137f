"""The terminal itself: its modes, writing that never waits, and how far it lags."""

import math
import os
import select
import termios
import time
from contextlib import suppress
from typing import Any

from robot.teleop.keys import ANSWER, KeyReader

MAX_LAG_S = 1.0
_ASK_AGAIN_S = 3.0
_RESTORE_TIMEOUT_S = 0.5
# Alternate screen, no cursor, no wrapping, and bracketed paste.
_ENTER = b"\x1b[?1049h\x1b[?25l\x1b[?7l\x1b[?2004h"
# A terminal with only one screen gets a fresh line under the picture.
_LEAVE = b"\x1b[0m\x1b[999H\n\x1b[?2004l\x1b[?7h\x1b[?25h\x1b[?1049l"
_ASK = b"\x1b[5n"


class HungUp(Exception):
    """The terminal has gone."""


class Console:
    """Each frame ends with a request for the terminal's status, whose answer queues among the keys.

    So a key was typed after the last answered request was made, however much SSH holds in its buffers.
    """

    def __init__(self, source: int, sink: int, encoding: str, escapes: bool = True) -> None:
        self.encoding = encoding
        self._source, self._sink, self._escapes = source, sink, escapes
        self._modes = termios.tcgetattr(source)
        self._forget()

    def _forget(self) -> None:
        self._reader = KeyReader(self.encoding)
        self._unsent = b""
        self._shown = time.monotonic()
        self._asked: float | None = None
        self._confirmed = self._typed_after = math.inf  # A terminal that never answers is trusted.

    def fileno(self) -> int:
        return self._source

    def size(self) -> tuple[int, int]:
        """Columns and rows. A serial line knows neither."""
        with suppress(OSError):
            columns, rows = os.get_terminal_size(self._sink)
            return min(columns or 80, 500), min(rows or 24, 200)
        return 80, 24

    def take(self) -> None:
        modes: list[Any] = [*self._modes[:6], list(self._modes[6])]
        modes[0] &= ~termios.IXON  # Ctrl-S is easy to hit instead of S, and would freeze the picture.
        modes[3] &= ~(termios.ICANON | termios.ECHO | termios.IEXTEN)
        modes[6][termios.VMIN] = modes[6][termios.VTIME] = 0
        termios.tcsetattr(self._source, termios.TCSANOW, modes)
        termios.tcflush(self._source, termios.TCIFLUSH)
        self._forget()
        self._unsent = _ENTER if self._escapes else b""

    def restore(self) -> None:
        self._unsent = (_ASK if _ASK in self._unsent else b"") + (_LEAVE if self._escapes else b"\n")
        give_up = time.monotonic() + _RESTORE_TIMEOUT_S
        with suppress(HungUp):
            # An answer that came later would be typed into the shell.
            while (self._unsent or self._asked is not None) and (now := time.monotonic()) < give_up:
                self.flush()
                self.keys(now, bool(select.select([self], [], [], 0.01)[0]))
        with suppress(termios.error):
            termios.tcsetattr(self._source, termios.TCSANOW, self._modes)
            termios.tcflush(self._source, termios.TCIFLUSH)

    def keys(self, now: float, readable: bool) -> list[str]:
        data = b""
        if readable:
            with suppress(OSError):
                data = os.read(self._source, 4096)
            if not os.isatty(self._source):
                raise HungUp
        keys = self._reader.feed(data, now)
        # Keys ahead of an answer may be older than its request, so it counts only from the next call.
        self._typed_after = self._confirmed
        if ANSWER in keys and self._asked is not None:
            self._confirmed, self._asked = self._asked, None
        return [key for key in keys if key != ANSWER]

    def lags(self, now: float) -> bool:
        """True if the last keys may be old, or the picture is."""
        blocked = bool(self._unsent) and now - self._shown > MAX_LAG_S
        return blocked or now - self._typed_after > MAX_LAG_S

    def wants_frame(self, now: float) -> bool:
        """A slow connection gets fewer frames, not older ones."""
        awaited = self._asked is not None and self._confirmed < math.inf
        return not self._unsent and (not awaited or now - self._shown > _ASK_AGAIN_S)

    def show(self, text: str, now: float) -> None:
        self._unsent += text.encode(self.encoding, "replace") + (_ASK if self._escapes else b"")
        self._shown = now
        if self._escapes and self._asked is None:
            self._asked = now

    def flush(self) -> None:
        if not self._unsent:
            return
        # The shell shares this flag, so it is changed only for a moment.
        blocking = os.get_blocking(self._sink)
        os.set_blocking(self._sink, False)
        try:
            self._unsent = self._unsent[os.write(self._sink, self._unsent) :]
        except BlockingIOError:
            pass
        except OSError:
            raise HungUp from None
        finally:
            os.set_blocking(self._sink, blocking)
