"""`piloc install`: sets piloc up as a system service."""

import os
import sys
from pathlib import Path

import click

from piloc.errors import InputError
from robot.install.contents import SETTINGS, Program, builds, check_reachable
from robot.install.plan import install_steps, is_this_system, uninstall_steps
from robot.util.log import printable, say, warn


@click.command("install", epilog="\b\nExample:\n  sudo /opt/piloc/bin/piloc install --build a1-gpio")
@click.option("--build", type=click.Choice(list(builds())), help="Start from the settings for this build.")
@click.option(
    "--root",
    type=click.Path(path_type=Path, exists=True, file_okay=False, resolve_path=True),
    default="/",
    metavar="DIR",
    help="Work in this folder, such as a mounted image, and leave the running system alone.",
)
@click.option("--undo", is_flag=True, help="Remove the service. Maps, recordings and edited settings stay.")
@click.option("--dry-run", is_flag=True, help="Only show what would be done.")
@click.option("--yes", is_flag=True, help="Do not ask for confirmation.")
def command(build: str | None, root: Path, undo: bool, dry_run: bool, yes: bool) -> None:
    """Set piloc up as a systemd service.

    Makes its user, units, udev rules, settings and tokens, after showing each step. It is safe to run
    again, and never overwrites your settings.
    """
    if undo:
        steps = uninstall_steps(root)
    else:
        program, member = Program.running(), os.environ.get("SUDO_USER")
        if is_this_system(root):
            check_reachable(program)
        if build and (root / SETTINGS).exists():
            warn(
                f"--build is not used, since there are settings already; compare them with {builds()[build]}"
            )
        steps = install_steps(root, program, build, None if member == "root" else member)
    for step in steps:
        click.echo(printable(step.text))
    actions = [step.do for step in steps if step.do]
    if not actions:
        say("There is nothing to do.")
    if dry_run or not actions:
        return
    _confirm(root, yes)
    for action in actions:
        action()
    start = "sudo systemctl enable --now piloc piloc-monitor"
    say("Done." if undo else f"Done. Edit {root / SETTINGS}, then: {start}")


def _confirm(root: Path, yes: bool) -> None:
    if is_this_system(root) and os.geteuid():
        raise InputError("nothing was changed, because this needs root; run it again with sudo")
    if yes:
        return
    if not sys.stdin.isatty():
        raise InputError("nothing was changed, because there is no terminal to confirm in; add --yes")
    if not click.confirm("Go ahead?", err=True):
        raise click.ClickException("nothing was changed")
