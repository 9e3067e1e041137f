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
from robot.attendants import Heartbeat, keep_pose, record
from robot.commands.numbers import initial_option, seed_option, speed_option
from robot.commands.options import FILE, chosen_map, map_option, settings_options
from robot.commands.serving import listen_option, listening, summary, with_listen
from robot.crew import on_stop_signals
from robot.hardware import Hardware
from robot.last_pose import PoseKeeper
from robot.listeners import open_listeners
from robot.notify import Notifier
from robot.playback import Playback
from robot.recorder import Recorder
from robot.service import Service
from robot.settings import Settings
from robot.terminal import say, warn
from robot.tracker import Site


@click.command(
    "run",
    epilog="\b\nExample:\n  piloc run --map office.yaml --config robot.toml\n"
    "  piloc run --log drive.clf --map office.yaml --listen 127.0.0.1:7447",
)
@click.option("--log", "log_file", type=FILE, metavar="LOG", help="Play this log in place of the devices.")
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

    It reads the lidar and wheels that the settings name, and waits for any that is missing.
    Ctrl-C or SIGTERM stops it cleanly, as does the end of a log.
    """
    if log_file is None and speed != 1:
        raise InputError("--speed is the pace of a log; give --log LOG, or leave it out")
    map_file = chosen_map(map_file, settings)
    settings = replace(with_listen(settings, listen), map=replace(settings.map, file=str(map_file)))
    if settings.map.folder and not Path(settings.map.folder).is_dir():
        raise InputError(
            f"map.folder is {settings.map.folder}, which is not a folder; make it or mend the name"
        )
    with on_stop_signals(sys.exit), ExitStack() as resources:
        log = open_log(log_file) if log_file else None
        # Closing a pipe would wait for the source's read, which may never end.
        if log and log_file and log_file.is_file():
            resources.enter_context(log)
        grid, start = load_map(map_file), initial and Pose(*initial)
        # A log's poses say nothing of where the robot stands now.
        keeper = None if log else PoseKeeper(settings.state)
        site = Site.prepare(
            grid, map_file, settings, seed, start or (keeper.recall(grid) if keeper else None)
        )
        # The socket comes before any device or file, since it is what turns a second service away.
        give_way = bool(log and settings.socket.listen)
        listeners = resources.enter_context(open_listeners(settings.socket, give_way))
        if log:
            playback = Playback(log, speed, patient=True)
            service = Service(settings, site, [playback], playback.now, listeners.values(), seed)
        else:
            service = Service.on_devices(settings, site, Hardware(settings), listeners.values(), seed)
        del site, grid  # Or this map would stay in memory after a change to another.
        if keeper:
            keep_pose(service, resources.enter_context(keeper))
        record(service, resources.enter_context(Recorder(settings.record)), settings)
        notifier = Notifier.from_environment()
        with on_stop_signals(service.stop):
            say(listening(listeners))
            service.run(Heartbeat(service, notifier), notifier.stopping)
    for warning in log.warnings if log else ():
        warn(warning)
    say(summary(service))
