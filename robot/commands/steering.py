"""`piloc set-pose`, `search`, `load-map`, `hold` and `release`: one command each to a running service."""

import click

from piloc.client import Client
from robot.commands.connect import client_options
from robot.commands.numbers import initial_option, pose_in_radians
from robot.util.log import say


@click.command(
    "set-pose",
    # Otherwise a negative number is taken for an option.
    context_settings={"ignore_unknown_options": True},
    epilog="\b\nExample:\n  piloc set-pose 2.5 4 -1.57",
)
@click.argument("pose", type=(float, float, float), metavar="X Y THETA", callback=pose_in_radians)
@client_options
def set_pose(pose: tuple[float, float, float], client: Client) -> None:
    """Tell the running service where the robot is.

    X and Y are metres in the map frame, and THETA is radians, anticlockwise.
    """
    client.set_pose(*pose)
    say("The pose is set.")


@click.command("search", epilog="\b\nExample:\n  piloc search --connect 127.0.0.1:7447")
@client_options
def search(client: Client) -> None:
    """Restart global localization in the running service."""
    client.search()
    say("Searching. `piloc watch` shows when the robot is found.")


@click.command("load-map", epilog="\b\nExample:\n  piloc load-map upstairs --initial 0 0 0")
@click.argument("name")
@initial_option
@client_options
def load_map(name: str, initial: tuple[float, float, float] | None, client: Client) -> None:
    """Change the running service to another map.

    NAME is a map in the service's maps folder, with or without .yaml. Poses keep coming from the old map
    until the new one is ready.
    """
    client.load_map(name, initial)
    say(f"The service now uses {name}.")


@click.command("hold", epilog="\b\nExample:\n  piloc hold")
@client_options
def hold(client: Client) -> None:
    """Stop the motors, and refuse to drive until released."""
    client.hold()
    say("The robot is on hold until `piloc release`.")


@click.command("release", epilog="\b\nExample:\n  piloc release")
@client_options
def release(client: Client) -> None:
    """Let the robot drive again after a hold."""
    client.release()
    say("The robot may drive again.")
