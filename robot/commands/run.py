"""`piloc run`: the service."""

from __future__ import annotations

import os
import sys
from contextlib import ExitStack
from pathlib import Path

import click
from msgspec.structs import replace

from drivers.logs import open_log
from estimator.geometry import Pose
from piloc.errors import InputError
from robot.commands.numbers import initial_option, seed_option, speed_option
from robot.commands.options import FILE, config_file, map_option, settings_options
from robot.commands.serving import listen_option, listening, summary, with_listen
from robot.hardware.devices import Hardware
from robot.mapping.interfaces import MapKind
from robot.mapping.kinds import map_kind
from robot.mapping.run_recording import unsaved_runs
from robot.server.listeners import open_listeners
from robot.service.build import keep_pose, record
from robot.service.log_playback import LogPlayback
from robot.service.service import Service
from robot.service.session import Session
from robot.service.systemd import Notifier, Watchdog
from robot.settings.sections import Settings
from robot.storage.last_map import LastMapStore
from robot.storage.last_pose import LastPoseStore
from robot.storage.map_folder import maps_folder
from robot.storage.recorder import Recorder
from robot.util.signals import on_stop_signals, refusing_suspension
from robot.util.terminal import say, warn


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
    Without --map it uses the map last saved or loaded, else map.file. With none, it waits to make one,
    or starts one at once if landmarks.method is a FastSLAM.
    Ctrl-C or SIGTERM stops it cleanly, as does the end of a log.
    """
    if log_file is None and speed != 1:
        raise InputError("--speed is the pace of a log; give --log LOG, or leave it out")
    if settings.map.folder and not Path(settings.map.folder).is_dir():
        raise InputError(
            f"map.folder is {settings.map.folder}, which is not a folder; make it or mend the name"
        )
    folder = maps_folder(settings.map.folder, map_file or settings.map.file)
    settings = replace(with_listen(settings, listen), map=replace(settings.map, folder=str(folder)))
    with on_stop_signals(sys.exit), ExitStack() as resources:
        log = open_log(log_file, settings.bag.topics) if log_file else None
        # Closing a pipe would wait for the source's read, which may never end.
        if log and log_file and log_file.is_file():
            resources.enter_context(log)
        # A log's poses say nothing of where the robot stands now.
        keeper = None if log else LastPoseStore(settings.state)
        last_map = None if log else LastMapStore(folder, settings.map.file)
        kind = map_kind(settings)
        session = _first_site(kind, map_file, last_map, keeper, initial and Pose(*initial), settings, seed)
        # The socket comes before any device or file, since it is what turns a second service away.
        give_way = bool(log and settings.socket.listen)
        listeners = resources.enter_context(open_listeners(settings.socket, give_way))
        if log:
            playback = LogPlayback(log, speed)
            service = Service(settings, session, [playback], playback.now, listeners.values(), seed)
        else:
            service = Service.on_devices(settings, session, Hardware(settings), listeners.values(), seed)
            if settings.motors.kind != "none":
                resources.enter_context(refusing_suspension())
        del session  # Or this map would stay in memory after a change to another.
        if last_map:
            service.maps.on_choice = last_map.keep
        if keeper:
            keep_pose(service, resources.enter_context(keeper))
        record(service, resources.enter_context(Recorder(settings.record)), settings)
        notifier = Notifier.from_environment()
        with on_stop_signals(service.stop):
            say(listening(listeners))
            if service.loop.session.grid is None and kind.needs_map:
                say(
                    f"There is no map yet{f' at {settings.map.file}' if settings.map.file else ''}. To make "
                    "one, run `piloc teleop`; or `piloc mapping start`, drive round, and `piloc mapping save "
                    f"NAME`. Maps are kept in {folder.absolute()}."
                )
            config = config_file()
            for note in unsaved_runs(folder, service.loop.session.saved, config):
                warn(note)
            if service.loop.session.grid is None and not kind.needs_map:
                service.maps.start_at_once()
            service.run(Watchdog(service, notifier), notifier.stopping)
    for warning in log.warnings if log else ():
        warn(warning)
    say(summary(service))


def _first_site(
    kind: MapKind,
    map_file: Path | None,
    last_map: LastMapStore | None,
    keeper: LastPoseStore | None,
    start: Pose | None,
    settings: Settings,
    seed: int,
) -> Session:
    def site_at(path: Path) -> Session:
        saved = kind.load(path)
        return Session.of(saved, seed, start or (keeper.recall(saved.grid) if keeper else None))

    if map_file:
        return site_at(map_file)
    try:
        if last_map and (path := last_map.recall(kind.files)):
            return site_at(path)
    except InputError as error:
        if start:  # That pose was meant for the last map, and for no other.
            raise
        warn(f"starting without the map last used: {error}")
    if settings.map.file and os.path.lexists(settings.map.file):
        return site_at(Path(settings.map.file))
    if start:
        raise InputError("--initial is a pose in a map, and there is none; give --map, or leave it out")
    return Session.idle()
