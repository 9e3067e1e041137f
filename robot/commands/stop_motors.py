"""`piloc stop-motors`: stops the motors after the service has died."""

import click

from drivers.wheels import emergency
from robot.commands.options import robot_options
from robot.hardware.drivetrain import stop_target
from robot.settings.sections import Settings
from robot.util.log import say


@click.command("stop-motors", epilog="\b\nExample:\n  piloc stop-motors --config robot.toml")
@robot_options
def command(settings: Settings) -> None:
    """Stop the motors after the service has died.

    This goes straight to the hardware. It does not override a service that is still running.
    """
    if settings.motors.kind == "none":
        say("These settings have no motors, so none was stopped.")
        return
    try:
        emergency.stop(stop_target(settings.wheels, settings.motors))
    except OSError as error:
        raise click.ClickException(f"the motors could not be stopped: {error}") from error
    say("The motors were told to stop.")
