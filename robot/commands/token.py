"""`piloc token`: shows the tokens, and makes them if there are none."""

import os

import click

from piloc.errors import InputError
from robot.commands.options import robot_options
from robot.server.tokens import Tokens, tokens_path
from robot.settings.sections import Settings
from robot.util.files import write_secret
from robot.util.log import say


@click.command("token", epilog="\b\nExample:\n  piloc token\n  piloc token view > view.token")
@click.argument("right", type=click.Choice(["view", "control"]), required=False)
@click.option("--new", is_flag=True, help="Replace both tokens. The old ones work until a restart.")
@robot_options
def command(right: str | None, new: bool, settings: Settings) -> None:
    """Show the tokens that other machines need.

    One lets a client watch, and the other lets it command the robot too. They are made if there are none.
    """
    path = tokens_path(settings.access)
    if not os.path.lexists(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the folder {path.parent}: {error.strerror}; fix access.tokens_file"
            ) from None
        write_secret(path, Tokens.fresh().as_toml())
        say(f"Made {path}")
    elif new:
        old = path.stat()
        write_secret(path, Tokens.fresh().as_toml(), old.st_mode & 0o660, old.st_uid, old.st_gid)
        say(f"Replaced {path}. Restart the service and the monitor, to disable the old tokens.")
    tokens = Tokens.load(settings.access)
    click.echo(getattr(tokens, right) if right else f"view     {tokens.view}\ncontrol  {tokens.control}")
