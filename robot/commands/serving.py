"""What the commands that run the service share."""

from __future__ import annotations

from collections.abc import Iterable

import click
from msgspec.structs import replace

from robot.address import Address, HostPort
from robot.service import Service
from robot.settings import Settings

listen_option = click.option(
    "--listen", metavar="HOST:PORT", help="Also serve TCP there. A bare PORT is on the loopback."
)


def with_listen(settings: Settings, listen: str | None) -> Settings:
    if listen is None:
        return settings
    return replace(settings, socket=replace(settings.socket, listen=str(HostPort.parse(listen))))


def listening(addresses: Iterable[Address]) -> str:
    return f"Listening on {' and '.join(map(str, addresses))}"


def summary(service: Service) -> str:
    inbox = service.inbox
    return (
        f"Stopped after {inbox.received['scans']:,} scans, of which {inbox.dropped['scans']:,} were dropped."
    )
