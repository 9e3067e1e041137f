"""Threads that stop together, and threads that write in the background."""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress

JOIN_S = 20.0

_CLOSING_S = 5.0


class ThreadGroup:
    """The end of any thread, however it comes, asks all to stop. `check` then raises the first crash."""

    def __init__(self) -> None:
        self._failures: list[BaseException] = []
        # Unlike an Event, this queue is safe to use from a signal handler.
        self._calls: queue.SimpleQueue[None] = queue.SimpleQueue()

    def spawn(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                self._failures.append(error)
            self.ask_to_stop()

        # A daemon, so that a thread that hangs cannot keep the process alive.
        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def ask_to_stop(self) -> None:
        self._calls.put(None)

    def wait(self, timeout: float) -> bool:
        """True if someone asked to stop."""
        with suppress(queue.Empty):
            self._calls.get(timeout=timeout)
            return True
        return False

    def join(self, thread: threading.Thread) -> None:
        thread.join(JOIN_S)
        if thread.is_alive():
            self._failures.append(RuntimeError(f"the {thread.name} thread did not stop in {JOIN_S:g} s"))

    def check(self) -> None:
        if self._failures:
            raise self._failures[0]


class Worker:
    """A thread that writes to disk in the background. A disk that hangs cannot keep the process alive."""

    def __init__(self, name: str, work: Callable[[], None]) -> None:
        self._closing = threading.Event()
        self._thread = threading.Thread(target=work, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wait(self, seconds: float) -> bool:
        """For the work itself, between its turns. True once it should finish."""
        return self._closing.wait(seconds)

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(_CLOSING_S)
