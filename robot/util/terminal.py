"""Terminal output. Messages go to stderr, so that stdout holds only results."""

import shutil
import sys
from typing import Self

import click


def printable(text: str) -> str:
    """Escapes control characters, so that a name from a file or a socket cannot control the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    click.echo(printable(text), err=True)


def warn(text: str) -> None:
    say(f"piloc: warning: {text}")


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
