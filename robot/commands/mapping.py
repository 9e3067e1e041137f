"""`piloc mapping`: makes a map in a running service."""

import sys

import click

from piloc.client import Client
from robot.commands.connect import client_options
from robot.util.log import printable, say, tell_verdict, warn
from robot.util.terminal import LiveLine


@click.group(
    "mapping", no_args_is_help=False, epilog="\b\nExample:\n  piloc mapping start\n  piloc mapping save home"
)
def command() -> None:
    """Make a map in the running service, while you drive."""


@command.command(epilog="\b\nExample:\n  piloc mapping start --extend")
@click.option("--extend", is_flag=True, help="Add to the current map, in its coordinates.")
@client_options
def start(extend: bool, client: Client) -> None:
    """Start a new map where the robot stands."""
    if warning := client.start_mapping(extend):
        warn(warning)
    say("Mapping. Drive around, with `piloc teleop` or otherwise, and then run `piloc mapping save NAME`.")


@command.command(epilog="\b\nExample:\n  piloc mapping save home")
@click.argument("name")
@click.option("--overwrite", is_flag=True, help="Replace a map of that name.")
@click.option("--keep-mapping", is_flag=True, help="Continue mapping afterwards.")
@client_options
def save(name: str, overwrite: bool, keep_mapping: bool, client: Client) -> None:
    """Finish the map, save it in the maps folder, and localize in it."""
    if sys.stdout.isatty():
        client.subscribe("health")
    with LiveLine() as line:
        name = client.save_map(
            name,
            overwrite=overwrite,
            keep_mapping=keep_mapping,
            progress=lambda share: line.show(f"Finishing the map: {share:.0%}"),
        )
    say(f"Saved {name}. " + ("Mapping continues." if keep_mapping else "The service now uses it."))
    if verdict := client.verdict:
        tell_verdict(verdict["summary"], good=verdict["good"])


@command.command(epilog="\b\nExample:\n  piloc mapping discard")
@client_options
def discard(client: Client) -> None:
    """Stop mapping, and go back to the earlier map."""
    client.discard_map()
    say("Discarded.")


@command.command("list", epilog="\b\nExample:\n  piloc mapping list")
@client_options
def list_maps(client: Client) -> None:
    """List the saved maps, one per line."""
    listing = client.list_maps()
    for name in listing["maps"]:
        click.echo(printable(name))
    if listing["current"]:
        say(f"The service uses {listing['current']}.")
    elif not listing["maps"]:
        say("There are no maps yet. Make one with `piloc mapping start`.")
