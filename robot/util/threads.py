"""Threads that stop together."""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress

JOIN_S = 20.0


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
