"""The checks by hand, in a terminal. They are the service's own, as on the web page."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import click
from msgspec.structs import replace

from piloc.address import find_socket, is_live
from piloc.client import Client
from piloc.errors import Refused
from robot.hardware.devices import Hardware
from robot.service.build import build_service
from robot.settings.devices import MotorSettings
from robot.settings.sections import RecordSettings, Settings, StateSettings
from robot.util.log import printable

_STEPS = {
    "front": ("Stand two metres from the robot", "Now stand half a metre in front of it"),
    "push": ("Put the robot where it has a clear metre ahead", "Now push it a metre straight forwards"),
    "turn": ("Take hold of the robot", "Now turn it a quarter of a turn to its left, on the spot"),
}


def guide(settings: Settings) -> bool:
    """Returns whether all is right."""
    with _client(settings) as client:
        result = [_check(client, step) for step in _STEPS][-1]
    if result["settings"]:
        click.echo(f"\nPut this in the settings, and restart piloc:\n\n{result['settings']}")
    return bool(result["right"])


def _check(client: Client, step: str) -> dict[str, object]:
    while True:
        _wait(_STEPS[step][0])
        client.begin_check(step)
        _wait(_STEPS[step][1])
        try:
            result = client.end_check(step)
        except Refused as refusal:
            click.echo(printable(f"again {step:<8}{refusal}"))
        else:
            click.echo(printable(f"{'ok' if result['right'] else 'FAULT':<6}{step:<8}{result['text']}"))
            return result


def _wait(instruction: str) -> None:
    click.prompt(f"{instruction}, and press Enter", default="", show_default=False, prompt_suffix=". ")


@contextmanager
def _client(settings: Settings) -> Iterator[Client]:
    """Of the running service, or else of one that is started here, with no motors, and keeps nothing."""
    path = Path(settings.socket.path) if settings.socket.path else find_socket()
    if path.is_socket() and is_live(path):
        with Client(path) as client:
            yield client
        return
    quiet = replace(settings, motors=MotorSettings(), record=RecordSettings(), state=StateSettings(False))
    quiet = replace(quiet, socket=replace(settings.socket, listen=None))
    with build_service(quiet, Hardware(quiet)) as service, ThreadPoolExecutor(1) as pool:
        pool.submit(service.run)
        try:
            with Client(service.addresses[0]) as client:
                yield client
        finally:
            service.stop()
