"""`piloc run`: the service."""

import sys
from contextlib import ExitStack
from pathlib import Path

import click

from drivers.logs import open_log
from estimator.geometry import Pose
from piloc.errors import InputError
from robot.commands.numbers import initial_option, seed_option, speed_option
from robot.commands.options import FILE, config_file, listen_option, map_option, robot_options, with_listen
from robot.hardware.devices import Hardware
from robot.service.build import build_service
from robot.service.log_playback import LogPlayback
from robot.settings.sections import Settings
from robot.util.log import background_log, say, warn
from robot.util.signals import on_stop_signals, refusing_suspension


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
@robot_options
@background_log()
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
    Without --map it uses the map last saved or loaded, else map.file. With none, it waits to make one,
    or starts one at once if landmarks.method is a FastSLAM.
    Ctrl-C or SIGTERM stops it cleanly, as does the end of a log.
    """
    if log_file is None and speed != 1:
        raise InputError("--speed is the playback speed of a log; give --log LOG, or leave it out")
    settings = with_listen(settings, listen)
    with on_stop_signals(sys.exit), ExitStack() as resources:
        log = open_log(log_file, settings.bag.topics) if log_file else None
        # Closing a pipe would wait for the source's read, which may never end.
        if log and log_file and log_file.is_file():
            resources.enter_context(log)
        source = LogPlayback(log, speed) if log else Hardware(settings)
        if not log and settings.motors.kind != "none":
            resources.enter_context(refusing_suspension())
        start, fall_back = initial and Pose(*initial), bool(log and settings.socket.listen)
        building = build_service(
            settings, source, map_file, start, seed, fall_back=fall_back, config=config_file()
        )
        with building as service, on_stop_signals(service.stop):
            service.announce()
            service.run()
    for warning in log.warnings if log else ():
        warn(warning)
    say(service.summary)
