"""Builds the service, for `piloc run` and `piloc demo` alike."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from msgspec.structs import replace

from estimator.geometry import Pose
from piloc.errors import InputError
from robot.hardware.devices import Hardware
from robot.mapping.interfaces import MapKind
from robot.mapping.kinds import map_kind
from robot.mapping.run_recording import unsaved_runs
from robot.server.listeners import open_listeners
from robot.service.estimator_loop import Observer
from robot.service.log_playback import LogPlayback
from robot.service.service import Service
from robot.service.session import Session
from robot.service.systemd import Notifier
from robot.settings.sections import Settings
from robot.storage.last_map import LastMapStore
from robot.storage.last_pose import LastPoseStore
from robot.storage.map_folder import maps_folder
from robot.storage.recorder import Recorder
from robot.util.log import warn

_LOAD_ERRORS = InputError, OSError, MemoryError


@contextmanager
def build_service(
    settings: Settings,
    source: Hardware | LogPlayback,
    map_file: Path | None = None,
    initial: Pose | None = None,
    seed: int = 0,
    *,
    observers: Sequence[Observer] = (),
    fall_back: bool = False,
    config: Path | None = None,
    last_map_file: Path | None = None,
) -> Iterator[Service]:
    """`fall_back` is as for `open_listeners`. `config` is the settings' file, for use in advice."""
    if settings.map.folder and not Path(settings.map.folder).is_dir():
        raise InputError(
            f"map.folder is {settings.map.folder}, which is not a folder; make it or fix the name"
        )
    folder, kind = maps_folder(settings.map.folder, map_file or settings.map.file), map_kind(settings)
    settings = replace(settings, map=replace(settings.map, folder=str(folder)))
    # A log's poses say nothing of where the robot stands now.
    live = isinstance(source, Hardware)
    last_pose = LastPoseStore(settings.state) if live else None
    last_map = LastMapStore(folder, settings.map.file, last_map_file) if live else None
    with Notifier.from_environment().starting():
        session = _first_session(kind, map_file, last_map, last_pose, initial, settings, seed)
    with ExitStack() as held:
        # The socket comes before any device or file, since it is what stops a second service.
        listeners = held.enter_context(open_listeners(settings.socket, fall_back))
        observers = [held.enter_context(last_pose), *observers] if last_pose else observers
        recorder = held.enter_context(Recorder(settings.record))
        on_choice = last_map.keep if last_map else lambda path: None
        service = Service(settings, session, source, listeners, recorder, seed, observers, on_choice)
        if session.error:
            service.greeting += (
                "\nChoose a map with `piloc load-map NAME`, or make one with `piloc mapping start`."
            )
        elif not session.saved and kind.needs_map:
            service.greeting += (
                f"\nThere is no map yet{f' at {settings.map.file}' if settings.map.file else ''}. To make "
                "one, run `piloc teleop`; or `piloc mapping start`, drive around, and `piloc mapping save "
                f"NAME`. Maps are kept in {folder.absolute()}."
            )
        elif not session.saved:
            service.maps.start_at_once()
        service.warnings += unsaved_runs(folder, session.saved, config)
        del session  # Or this map would stay in memory after a change to another.
        yield service


def _first_session(
    kind: MapKind,
    map_file: Path | None,
    last_map: LastMapStore | None,
    last_pose: LastPoseStore | None,
    start: Pose | None,
    settings: Settings,
    seed: int,
) -> Session:
    def session_at(path: Path) -> Session:
        saved = kind.load(path)
        return Session.of(saved, seed, start or (last_pose.recall(saved.grid) if last_pose else None))

    if map_file:
        return session_at(map_file)
    session = Session()
    try:
        if last_map and (path := last_map.recall(kind.files)):
            return session_at(path)
    except _LOAD_ERRORS as error:
        if start:  # That pose was meant for the last map, and for no other.
            raise
        session = Session.failed(str(error) or "out of memory")
        warn(f"starting without the map last used: {session.error}")
    if settings.map.file and os.path.lexists(settings.map.file):
        try:
            return session_at(Path(settings.map.file))
        except _LOAD_ERRORS as error:
            # A robot's service stays up, so that another map can be chosen.
            if start or not last_map:
                raise
            session = Session.failed(str(error) or "out of memory")
            warn(f"starting with no map: {session.error}")
    if start:
        raise InputError("--initial is a pose in a map, and there is none; give --map, or leave it out")
    return session
