"""`piloc watch`: a running service's poses, for a person or for a pipe."""

import json
import math
import sys

import click

from piloc.client import Client
from piloc.framing import Message
from robot.commands.connect import client_options
from robot.util.log import say
from robot.util.terminal import LiveLine


@click.command("watch", epilog="\b\nExample:\n  piloc watch\n  piloc watch --count 1 | jq .status")
@click.option("--json", "as_json", is_flag=True, help="Write JSON lines even to a terminal.")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Stop after N poses.")
@client_options
def command(as_json: bool, count: int | None, client: Client) -> None:
    """Show the running service's pose as it changes.

    A terminal gets one live line. A pipe or a file gets a line of JSON for each pose.
    """
    with LiveLine() as line:
        for seen, pose in enumerate(client.poses(), 1):
            if as_json or not sys.stdout.isatty():
                click.echo(json.dumps(pose))
            else:
                line.show(describe(pose))
            if seen == count:
                return
    say("The service has stopped.")


def describe(pose: Message) -> str:
    place = "no pose yet"
    if pose["x"] is not None:
        spread = 100 * math.sqrt(max(pose["cov"][0] + pose["cov"][4], 0.0))
        heading = math.degrees(pose["theta"])
        place = f"x {pose['x']:7.2f} m  y {pose['y']:7.2f} m  {heading:6.1f}°  ±{spread:.1f} cm"
    return f"{pose['status']:9}  {place}  fit {pose['fit']:4.0%}  {pose['reason']}".rstrip()
