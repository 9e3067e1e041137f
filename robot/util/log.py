"""Messages for people, on stderr. In a service they go through a queue, so that the log cannot block it."""

import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

BACKLOG = 1000
"""Messages that may wait for a blocked log. Later ones are dropped and counted."""
_CLOSING_S = 2.0
_JOURNAL_LEVELS = {logging.ERROR: "<3>", logging.WARNING: "<4>"}


def printable(text: str) -> str:
    """Escapes control characters, so that a name from a file or a socket cannot control the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class _Stderr(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.waiting: queue.Queue[str | None] | None = None
        self._dropped = 0

    def emit(self, record: logging.LogRecord) -> None:
        text = _lines(record.levelno, record.getMessage())
        if (waiting := self.waiting) is None:
            with suppress(OSError, ValueError, AttributeError):
                sys.stderr.write(text)
                sys.stderr.flush()
            return
        if self._dropped:
            text = _lines(logging.WARNING, f"the log was blocked, and lost {self._dropped:,} messages") + text
        try:
            waiting.put_nowait(text)
            self._dropped = 0
        except queue.Full:
            self._dropped += 1


def _lines(level: int, text: str) -> str:
    text = printable({logging.ERROR: "piloc: ", logging.WARNING: "piloc: warning: "}.get(level, "") + text)
    mark = _JOURNAL_LEVELS.get(level, "<6>") if _is_journal() else ""
    return "".join(f"{mark}{line}\n" for line in text.split("\n"))


def _is_journal() -> bool:
    with suppress(OSError):
        found = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{found.st_dev}:{found.st_ino}"
    return False


_handler, _log = _Stderr(), logging.getLogger("robot")
for _package in _log, logging.getLogger("drivers"):
    _package.addHandler(_handler)
    _package.setLevel(logging.INFO)


def say(text: str) -> None:
    _log.info(text)


def warn(text: str) -> None:
    _log.warning(text)


def fail(text: str) -> None:
    _log.error(text)


@contextmanager
def background_log() -> Iterator[None]:
    """Within the block, messages are written by a thread of their own."""
    waiting: queue.Queue[str | None] = queue.Queue(BACKLOG)
    writer = threading.Thread(target=_write_all, args=(waiting,), name="log", daemon=True)
    writer.start()
    _handler.waiting = waiting
    try:
        yield
    finally:
        with suppress(queue.Full):
            waiting.put(None, timeout=_CLOSING_S)
            writer.join(_CLOSING_S)
        if not writer.is_alive():  # Or the next message would block too.
            _handler.waiting = None


def _write_all(waiting: queue.Queue[str | None]) -> None:
    for text in iter(waiting.get, None):
        with suppress(OSError, ValueError, AttributeError):
            if sys.stderr is not sys.__stderr__:
                sys.stderr.write(text)
                continue
            # Past Python's buffer, whose lock a blocked thread would still hold at exit.
            data = text.encode(getattr(sys.stderr, "encoding", "utf-8"), "backslashreplace")
            while data:
                data = data[os.write(2, data) :]


def tell_verdict(summary: str, *, good: bool) -> None:
    if good:
        say(f"Verdict: {summary}.")
    else:
        warn(summary)
