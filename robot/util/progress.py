"""Shows how far a long job has come."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from estimator.readings import Reading
from robot.util.log import printable, warn


class Log(Protocol):
    @property
    def progress(self) -> float: ...

    @property
    def warnings(self) -> Sequence[str]: ...

    def __iter__(self) -> Iterator[Reading]: ...


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to report the fraction done, from 0 to 1. It draws only if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    with tqdm(total=1000, desc=printable(title), bar_format=layout, leave=False) as bar:

        def show(share: float) -> None:
            bar.update(int(1000 * share) - bar.n)

        yield show


def track_log(log: Log, title: str) -> Iterator[Reading]:
    """Yields the log's readings, with a bar, and then prints its warnings."""
    with progress_bar(title) as show:
        for count, reading in enumerate(log):
            if count % 16 == 0:
                show(log.progress)
            yield reading
    for warning in log.warnings:
        warn(warning)
