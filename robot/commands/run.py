"""`piloc run`: the service."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from pathlib import Path

import click
from msgspec.structs import replace

from drivers.logs import open_log
from estimator.geometry import Pose
from maps.errors import InputError
from maps.files import load_map
from robot.commands.numbers import initial_option, seed_option, speed_option
from robot.commands.options import FILE, chosen_map, map_option, settings_options
from robot.commands.serving import listen_option, listening, summary, with_listen
from robot.crew import on_stop_signals
from robot.listeners import open_listeners
from robot.playback import Playback
from robot.service import Service
from robot.settings import Settings
from robot.terminal import say, warn
from robot.tracker import Site


@click.command(
    "run",
    epilog="\b\nExample:\n  piloc run --log drive.clf --map office.yaml --listen 127.0.0.1:7447",
)
@click.option("--log", "log_file", type=FILE, metavar="LOG", help="Play this log, and stop at its end.")
@speed_option
@map_option
@initial_option
@listen_option
@seed_option
@settings_options
def command(
    log_file: Path | None,
    speed: float,
    map_file: Path | None,
    initial: tuple[float, float, float] | None,
    listen: str | None,
    seed: int,
    settings: Settings,
) -> None:
    """Localize, and publish the poses on a socket.

    Ctrl-C or SIGTERM stops it cleanly.
    """
    if log_file is None:
        raise InputError("this version cannot read a lidar itself; give --log LOG, or try `piloc demo`")
    map_file = chosen_map(map_file, settings)
    settings = replace(with_listen(settings, listen), map=replace(settings.map, file=str(map_file)))
    if settings.map.folder and not Path(settings.map.folder).is_dir():
        raise InputError(
            f"map.folder is {settings.map.folder}, which is not a folder; make it or mend the name"
        )
    with on_stop_signals(sys.exit), ExitStack() as resources:
        log = open_log(log_file)
        # Closing a pipe would wait for the source's read, which may never end.
        if log_file.is_file():
            resources.enter_context(log)
        playback = Playback(log, speed, patient=True)
        site = Site.prepare(load_map(map_file), map_file, settings, seed, initial and Pose(*initial))
        with open_listeners(settings.socket, give_way=bool(settings.socket.listen)) as listeners:
            service = Service(settings, site, [playback], playback.now, listeners.values(), seed)
            del site  # Or this map would stay in memory after a change to another.
            with on_stop_signals(service.stop):
                say(listening(listeners))
                service.run()
        for warning in log.warnings:
            warn(warning)
    say(summary(service))
