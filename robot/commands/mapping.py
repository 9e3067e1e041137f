"""`piloc mapping`: makes maps in a running service, and looks after them."""

import shlex
import sys
from pathlib import Path

import click

from maps.support.text import open_input
from piloc.client import Client
from piloc.framing import MAX_UPLOAD_BYTES
from robot.commands.connect import client_options
from robot.util.log import printable, say, tell_verdict, warn
from robot.util.terminal import LiveLine


@click.group(
    "mapping", no_args_is_help=False, epilog="\b\nExample:\n  piloc mapping start\n  piloc mapping save home"
)
def command() -> None:
    """Make a map while you drive, and look after the saved ones."""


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
@click.option("--straighten", is_flag=True, help="Turn a new map so that its main walls run along x and y.")
@client_options
def save(name: str, overwrite: bool, keep_mapping: bool, straighten: bool, client: Client) -> None:
    """Finish the map, save it in the maps folder, and localize in it."""
    if sys.stdout.isatty():
        client.subscribe("health")
    with LiveLine() as line:
        name = client.save_map(
            name,
            overwrite=overwrite,
            keep_mapping=keep_mapping,
            straighten=straighten,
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


@command.command(epilog="\b\nExample:\n  piloc mapping upload office.yaml")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option("--name", metavar="NAME", help="Its name on the robot. Without it, the file's.")
@click.option("--overwrite", is_flag=True, help="Replace a map of that name.")
@client_options
def upload(file: Path, name: str | None, overwrite: bool, client: Client) -> None:
    """Send a map_server map to the robot."""
    from maps.description import MAX_YAML_BYTES
    from maps.files import image_of

    with open_input(image_of(file)) as stream:
        image = stream.read(MAX_UPLOAD_BYTES + 1)
    with open_input(file) as stream:
        yaml = stream.read(MAX_YAML_BYTES)
    for warning in client.upload_map(name := name or file.stem, yaml, image, overwrite=overwrite):
        warn(warning)
    say(f"Uploaded {name}. `piloc load-map {shlex.quote(name)}` switches to it.")


@command.command(epilog="\b\nExample:\n  piloc mapping rename home attic")
@click.argument("old")
@click.argument("new")
@client_options
def rename(old: str, new: str, client: Client) -> None:
    """Rename a saved map."""
    client.rename_map(old, new)
    say(f"Renamed {old} to {new}.")


@command.command(epilog="\b\nExample:\n  piloc mapping delete attic")
@click.argument("name")
@client_options
def delete(name: str, client: Client) -> None:
    """Delete a saved map that is not in use."""
    client.delete_map(name)
    say(f"Deleted {name}. `piloc mapping revert {shlex.quote(name)}` brings it back.")


@command.command(epilog="\b\nExample:\n  piloc mapping revert home")
@click.argument("name")
@client_options
def revert(name: str, client: Client) -> None:
    """Go back to a map's previous version."""
    client.revert_map(name)
    say(f"{name} is back to its previous version. The same command undoes that.")
