"""What the commands that talk to a running service share. They start quickly, with no NumPy."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from piloc.client import Client
from piloc.credentials import find_token
from piloc.errors import Denied, InputError, Refused
from piloc.transport import Transport

_FILE = click.Path(path_type=Path, readable=False)

connect_option = click.option(
    "--connect",
    metavar="ADDRESS",
    help="A socket file or HOST:PORT. By default, your service on this machine.",
)


def _connected(
    kind: Callable[..., Client | Transport], name: str, function: Callable[..., None]
) -> Callable[..., None]:
    @connect_option
    @click.option("--token-file", type=_FILE, metavar="FILE", help="Holds the token. Or set PILOC_TOKEN.")
    @click.option("--cert", type=_FILE, metavar="FILE", help="Use TLS, and trust only this certificate.")
    @functools.wraps(function)
    def connected(*, connect: str | None, token_file: Path | None, cert: Path | None, **options: Any) -> None:
        try:
            opened = kind(connect or None, token=find_token(token_file) if token_file else None, cert=cert)
        except Denied as denial:
            raise InputError(str(denial)) from None
        except OSError as error:
            forms = " a socket file or HOST:PORT, such as robot.local:7447" if connect else ""
            raise InputError(
                f"{error}; start `piloc run` or `piloc demo`, or give --connect{forms}"
            ) from None
        try:
            function(**{name: opened}, **options)
        except Refused as refusal:
            raise InputError(str(refusal)) from None
        finally:
            opened.close()

    return connected


def client_options(function: Callable[..., None]) -> Callable[..., None]:
    """Adds `--connect`, `--token-file` and `--cert`, and passes `client` in their place."""
    return _connected(Client, "client", function)


def transport_options(function: Callable[..., None]) -> Callable[..., None]:
    """The same, but passes `transport`, for a command that cannot wait for its replies."""
    return _connected(lambda *given, **options: Transport(*given, **options).enter(), "transport", function)
