"""`piloc search`: has a running service find the robot afresh."""

import click

from piloc.client import Client
from robot.commands.connect import client_options
from robot.util.terminal import say


@click.command("search", epilog="\b\nExample:\n  piloc search --connect 127.0.0.1:7447")
@client_options
def command(client: Client) -> None:
    """Have the running service find the robot afresh."""
    client.search()
    say("Searching. `piloc watch` shows when the robot is found.")
