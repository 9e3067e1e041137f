"""`piloc load-map`: changes a running service's map."""

import click

from piloc.client import Client
from robot.commands.connect import client_options
from robot.commands.numbers import initial_option
from robot.util.terminal import say


@click.command("load-map", epilog="\b\nExample:\n  piloc load-map upstairs --initial 0 0 0")
@click.argument("name")
@initial_option
@client_options
def command(name: str, initial: tuple[float, float, float] | None, client: Client) -> None:
    """Change the running service to another map.

    NAME is a map in the service's maps folder, with or without .yaml. Poses keep coming from the old map
    until the new one is ready.
    """
    client.load_map(name, initial)
    say(f"The service now uses {name}.")
