"""Threads that stand or fall together, and the signals that would end or hold them."""

from __future__ import annotations

import queue
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

JOIN_S = 20.0


class Crew:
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


def on_stop_signals(action: Callable[[], object]) -> AbstractContextManager[None]:
    """Within the block, SIGTERM and SIGINT call `action` on the main thread."""
    return _on_signals((signal.SIGTERM, signal.SIGINT), action)


def refusing_suspension() -> AbstractContextManager[None]:
    """Within the block Ctrl-Z does nothing. A suspended process would leave its motors' pins as they were."""
    return _on_signals((signal.SIGTSTP,), lambda: None)


@contextmanager
def _on_signals(numbers: Iterable[int], action: Callable[[], object]) -> Iterator[None]:
    before = {number: signal.signal(number, lambda *_: action()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
