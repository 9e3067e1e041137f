"""The signals that would end or suspend a process."""

import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager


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
