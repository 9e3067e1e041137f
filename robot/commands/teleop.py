"""`piloc teleop`: driving and mapping from the keyboard."""

import locale
import os
import signal
import sys

import click

from piloc.errors import InputError
from piloc.transport import Transport
from robot.commands.connect import transport_options
from robot.util.log import say


@click.command("teleop", epilog="\b\nExample:\n  piloc teleop\n  ssh -t robot.local piloc teleop")
@click.option("--plain", is_flag=True, help="Draw in ASCII, with no colour.")
@transport_options
def command(plain: bool, transport: Transport) -> None:
    """Drive with the keyboard, and make maps.

    Hold an arrow, or W, A, S or D. The robot stops when you let go. The screen lists the other keys.
    """
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError("teleop needs a terminal; over SSH, use `ssh -t`")
    from piloc.follower import Follower
    from robot.teleop.console import Console
    from robot.teleop.loop import Teleop
    from robot.teleop.painter import LinePainter, Painter
    from robot.teleop.screen import Screen

    kind = os.environ.get("TERM") or "dumb"
    plain = plain or kind.startswith(("dumb", "vt"))
    # The Linux console's fonts have no Braille.
    braille = not plain and kind != "linux" and locale.getencoding().lower().replace("-", "") == "utf8"
    painter = (LinePainter if kind == "dumb" else Painter)(not (plain or os.environ.get("NO_COLOR")))
    console = Console(sys.stdin.fileno(), sys.stdout.fileno(), sys.stdout.encoding, escapes=kind != "dumb")
    teleop = Teleop(Follower(lambda: transport, ["map", "scan", "health"]), console, Screen(braille), painter)
    ending = teleop.run()
    if teleop.controls.mode == "mapping" and ending != signal.SIGHUP:
        say("The service is still mapping. Run `piloc teleop` again to continue, save or discard.")
    raise click.exceptions.Exit(ending and 128 + ending)
