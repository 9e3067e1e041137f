"""A line of output that is redrawn in place."""

import shutil
import sys
from typing import Self

import click

from robot.util.log import printable


class LiveLine:
    """A line on stdout that is redrawn in place, for use in a `with` block."""

    def __init__(self) -> None:
        self._drawn = False

    def show(self, text: str) -> None:
        # A line that wrapped could not be drawn over.
        fitted = printable(text).replace("\n", " ")[: shutil.get_terminal_size().columns - 1]
        sys.stdout.write(f"\r{fitted}\x1b[K")
        sys.stdout.flush()
        self._drawn = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            click.echo()
