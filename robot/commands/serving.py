"""What the commands that run the service share."""

from __future__ import annotations

from collections.abc import Iterable

import click
from msgspec.structs import replace

from piloc.address import Address, HostPort
from robot.service.service import Service
from robot.settings.sections import Settings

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
    received, dropped = service.inputs.received["scans"], service.inputs.dropped["scans"]
    return f"Stopped after {received:,} scans, of which {dropped:,} were dropped."
