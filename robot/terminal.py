"""Words for the person at the terminal. They go to stderr, so that stdout is only ever data."""

import click


def printable(text: str) -> str:
    """Spells out control characters, so that a name from a file or a socket cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    click.echo(printable(text), err=True)


def warn(text: str) -> None:
    say(f"piloc: warning: {text}")
