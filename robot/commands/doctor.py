"""`piloc doctor`: finds what keeps the robot from localizing, and how to fix it."""

from pathlib import Path

import click

from robot.commands.options import map_option, robot_options
from robot.settings.sections import Settings
from robot.util.log import printable, say

_LISTEN_S = 2.0


@click.command("doctor", epilog="\b\nExample:\n  piloc doctor --config /etc/piloc/piloc.toml")
@click.option(
    "--guided", is_flag=True, help="Check the mounting and the wheels, by moving the robot by hand."
)
@map_option
@robot_options
def command(guided: bool, map_file: Path | None, settings: Settings) -> None:
    """Check the devices, the map and the socket.

    It prints a fix for each fault, and exits with 1 if there is any. The lidar spins, but not the wheels.
    """
    from robot.doctor.checks import run_checks

    if guided:
        from robot.doctor.guided import guide

        raise click.exceptions.Exit(0 if guide(settings) else 1)
    faults = 0
    for verdict, subject, text in run_checks(settings, _LISTEN_S, map_file=map_file):
        click.echo(printable(f"{verdict:<6}{subject:<8}{text}".replace("\n", " ")))
        faults += verdict == "FAULT"
    click.echo({0: "No faults.", 1: "1 fault."}.get(faults, f"{faults} faults."))
    if faults:
        raise click.exceptions.Exit(1)
    say("`piloc doctor --guided` also checks which way the lidar faces and the wheels count.")
