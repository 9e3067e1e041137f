"""Shows how far a long job has come."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import Protocol

from estimator.readings import Reading
from robot.terminal import printable, warn


class Log(Protocol):
    @property
    def progress(self) -> float: ...

    @property
    def warnings(self) -> Sequence[str]: ...

    def __iter__(self) -> Iterator[Reading]: ...


def track_log(log: Log, title: str) -> Iterator[Reading]:
    """Yields the log's readings, with a bar if stderr is a terminal, and then prints its warnings."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
        with tqdm(total=1000, desc=printable(title), bar_format=layout, leave=False) as bar:
            for reading in log:
                bar.update(int(1000 * log.progress) - bar.n)
                yield reading
    else:
        yield from log
    for warning in log.warnings:
        warn(warning)
