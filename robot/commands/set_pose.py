"""`piloc set-pose`: tells a running service where the robot is."""

import click

from piloc.client import Client
from robot.commands.connect import client_options
from robot.commands.numbers import pose_in_radians
from robot.util.terminal import say


@click.command(
    "set-pose",
    # Otherwise a negative number is taken for an option.
    context_settings={"ignore_unknown_options": True},
    epilog="\b\nExample:\n  piloc set-pose 2.5 4 -1.57",
)
@click.argument("pose", type=(float, float, float), metavar="X Y THETA", callback=pose_in_radians)
@client_options
def command(pose: tuple[float, float, float], client: Client) -> None:
    """Tell the running service where the robot is.

    X and Y are metres in the map frame, and THETA is radians, anticlockwise.
    """
    client.set_pose(*pose)
    say("The pose is set.")
