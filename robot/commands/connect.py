"""What the commands that talk to a running service share. They start quickly, with no NumPy."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import click

from maps.errors import InputError
from robot.client import Client, Refused


def client_options(function: Callable[..., None]) -> Callable[..., None]:
    """Adds `--connect`, and passes `client` in its place."""

    @click.option(
        "--connect",
        metavar="ADDRESS",
        help="A socket file or HOST:PORT. By default, your service on this machine.",
    )
    @functools.wraps(function)
    def with_client(*, connect: str | None, **options: Any) -> None:
        try:
            client = Client(connect or None)
        except OSError as error:
            raise InputError(f"{error}; start `piloc run` or `piloc demo`, or give --connect") from None
        with client:
            try:
                function(client=client, **options)
            except Refused as refusal:
                raise InputError(str(refusal)) from None

    return with_client
