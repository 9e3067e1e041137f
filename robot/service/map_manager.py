"""Changes what the loop works on: loads maps, and starts, saves and discards the making of one.

Its commands run on threads of their own, and only what must be instant is handed to the estimator's.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from estimator.estimate import Status
from estimator.geometry import Pose
from estimator.readings import Reading, Scan
from piloc.errors import InputError
from piloc.framing import Message
from robot.mapping.interfaces import MapperLike, SavedMap, Saving
from robot.mapping.kinds import map_kind
from robot.mapping.run_recording import RunRecording
from robot.server.commands import LoadMap, SaveMap, StartMapping
from robot.service.estimator_loop import EstimatorLoop
from robot.service.input_queue import BUSY, InputQueue
from robot.service.messages import blank_map_message
from robot.service.preprocess import mounted
from robot.service.session import STILL_MAPPING, Mode, Session
from robot.settings.sections import Settings
from robot.storage.map_folder import find_map, list_maps, maps_folder, place_for_map
from robot.util.terminal import say

T = TypeVar("T")
_LISTINGS = 16


@dataclass
class MappingRun:
    mapper: MapperLike
    recording: RunRecording
    pool: ThreadPoolExecutor
    extends: str | None
    earlier: SavedMap | None
    to_previous_map: Pose | None
    """From the mapper's frame into the earlier map's, if that is known."""


class MapManager:
    def __init__(self, settings: Settings, seed: int, inputs: InputQueue, loop: EstimatorLoop) -> None:
        self.folder = maps_folder(settings.map.folder, settings.map.file)
        self.kind = map_kind(settings)
        self.on_choice: Callable[[Path], None] = lambda path: None
        """Called with each map that is saved or taken up, before the reply."""
        self._settings, self._seed = settings, seed
        self._inputs, self._loop = inputs, loop
        self._drive: MappingRun | None = None
        self._finishing: Saving | None = None
        # One change at a time, which bounds memory at two maps.
        self._changing, self._doing = threading.Semaphore(), ""
        self._listing = threading.Semaphore(_LISTINGS)
        inputs.listeners.append(self._record)
        loop.reports["mapping"] = self._health

    def load(self, request: LoadMap) -> Future[Any]:
        return self._change("another map is being loaded", lambda: self._load(request))

    def start(self, request: StartMapping) -> Future[Any]:
        return self._change(
            "mapping is being started", lambda: self._start(request.extend, self._between_readings)
        )

    def start_at_once(self) -> None:
        """Before the service runs, so that the map has the very first reading."""
        self._start(False, lambda begin: begin())

    def save(self, request: SaveMap) -> Future[Any]:
        return self._change("the map is being saved", lambda: self._save(request))

    def discard(self) -> Future[Any]:
        return self._change("the map is being discarded", self._discard)

    def list(self) -> Future[Any]:
        if not self._listing.acquire(blocking=False):
            raise InputError(BUSY)
        return _aside(self._list, self._listing)

    def close(self) -> None:
        """Once the estimator has stopped. A drive under way stays on disk, as unsaved."""
        if finishing := self._finishing:
            finishing.cancel()
        if drive := self._drive:
            drive.recording.close()
            drive.pool.shutdown(wait=False)

    def _change(self, doing: str, work: Callable[[], Message | None]) -> Future[Any]:
        if not self._changing.acquire(blocking=False):
            raise InputError(f"{self._doing}; wait for it, then try again")
        self._doing = doing
        return _aside(work, self._changing)

    def _between_readings(self, work: Callable[[], T]) -> T:
        return self._inputs.submit(work).result()

    def _list(self) -> Message:
        names = {path.stem for path in list_maps(self.folder, self.kind.files)}
        return {"maps": sorted(names), "current": self._loop.session.message["name"]}

    def _load(self, request: LoadMap) -> None:
        self._refuse_if_mapping()
        path = find_map(self.folder, request.name, self.kind.files)
        initial = request.initial and Pose(*request.initial)
        session = Session.of(self.kind.load(path), self._seed, initial)
        self._between_readings(lambda: self._loop.switch_to(session))
        self.on_choice(path)

    def _start(self, extend: bool, when_safe: Callable[[Callable[[], Pose | None]], Pose | None]) -> None:
        # Made here, since its imports are slow and must not hold up a pose.
        maker = self.kind.maker()

        def begin() -> Pose | None:
            session, latest = self._loop.session, self._loop.latest
            pose = latest.pose if latest and latest.status is Status.TRACKING else None
            if extend and session.saved is None:
                raise InputError("there is no map to extend; load one, or start a new one")
            if extend and pose is None:
                raise InputError("extending needs a trusted pose; wait until the status is tracking")
            base, start = (session.saved, pose) if extend else (None, None)
            mapper = maker(self._seed, pool.map if threads > 1 else map, base, start)
            name, to_previous_map = (session.message["name"], Pose()) if extend else (None, pose)
            self._drive = MappingRun(mapper, recording, pool, name, session.saved, to_previous_map)
            self._loop.switch_to(
                Session(mapper, blank_map_message(), base.grid if base else None, mode=Mode.MAPPING), mapper
            )
            return start

        self._refuse_if_mapping()
        threads = self._settings.mapping.threads
        recording, pool = RunRecording(self.folder, self._settings.record), ThreadPoolExecutor(threads)
        try:
            start = when_safe(begin)
        except BaseException:
            recording.close()
            raise
        if start and (base := self._loop.session.grid):
            recording.note_start(base, start)
        say("Mapping has started.")

    def _save(self, request: SaveMap) -> Message:
        drive = self._present_drive()
        path = place_for_map(self.folder, request.name, request.overwrite, self.kind.files)
        self._finishing = finishing = self.kind.saving(path, request.overwrite)
        try:
            shift = finishing.run(self._between_readings(drive.mapper.snapshot))
            # Read back, so that this is the very map that a restart will find.
            saved = self.kind.load(path)
            if not request.keep_mapping:
                self._end(drive, Session.of(saved, self._seed, None), shift)
                drive.recording.saved_as(path.stem)
            elif drive.earlier and drive.earlier.path.resolve() == path.resolve():
                drive.earlier, drive.to_previous_map = saved, shift
        except (InputError, OSError) as error:
            raise InputError(f"{error}. Mapping carries on") from None
        finally:
            self._finishing = None
        self.on_choice(path)
        say(f"Saved the map as {path}.")
        return {"name": path.stem}

    def _discard(self) -> None:
        drive = self._present_drive()
        earlier = drive.earlier
        session = Session.of(earlier, self._seed, None) if earlier else Session.idle()
        self._end(drive, session, drive.to_previous_map)
        drive.recording.discarded()
        if earlier:
            self.on_choice(earlier.path)
        say("The mapping drive was discarded.")

    def _end(self, drive: MappingRun, session: Session, shift: Pose | None) -> None:
        def switch() -> None:
            # The robot may have been driving all along, so its pose is taken at the last moment.
            pose = self._loop.latest and self._loop.latest.pose
            self._loop.switch_to(session)
            self._drive = None
            if shift and pose:
                with suppress(InputError):  # It has left the map, so it will have to search.
                    self._loop.localizer.set_pose(shift.compose(pose))

        self._between_readings(switch)
        drive.pool.shutdown()

    def _present_drive(self) -> MappingRun:
        if self._drive is None:
            raise InputError("the service is not mapping; start with `piloc mapping start`")
        return self._drive

    def _refuse_if_mapping(self) -> None:
        if self._drive:
            raise InputError(STILL_MAPPING)

    def _record(self, reading: Reading) -> None:
        if drive := self._drive:
            drive.recording.recorder.add(
                mounted(reading, self._settings) if isinstance(reading, Scan) else reading
            )

    def _health(self) -> Message | None:
        drive, finishing = self._drive, self._finishing
        if drive is None:
            return None
        return {
            "extends": drive.extends,
            "full": bool(drive.mapper.full),
            "saving": finishing and {"name": finishing.path.stem, "progress": finishing.progress},
            "recording": drive.recording.recorder.health(),
        }


def _aside(work: Callable[[], Message | None], gate: threading.Semaphore) -> Future[Any]:
    """The gate opens before the reply goes, so a client's next command never finds it shut."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            try:
                result = work()
            finally:
                gate.release()
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(result)

    threading.Thread(target=run, name="maps", daemon=True).start()
    return outcome
