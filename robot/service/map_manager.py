"""Changes the session: loads maps, and starts, saves and discards the making of one.

Its commands run on threads of their own, and only what must be instant is handed to the estimator's.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from estimator.estimate import Status
from estimator.geometry import Pose
from maps.saving import PREVIOUS
from piloc.errors import InputError
from piloc.framing import Message
from robot.mapping.kinds import map_kind
from robot.mapping.run_recording import RunRecording, unsaved_files
from robot.server.commands import LoadMap, SaveMap, StartMapping
from robot.service.estimator_loop import EstimatorLoop
from robot.service.input_queue import BUSY, InputQueue
from robot.service.session import STILL_MAPPING, MappingRun, Session
from robot.settings.sections import Settings
from robot.storage.map_folder import find_map, list_maps, maps_folder, place_for_map
from robot.util.log import say, warn

T = TypeVar("T")
_LISTINGS = 16


class MapManager:
    """`on_choice` is called with each map that is saved or loaded, before the reply."""

    def __init__(
        self,
        settings: Settings,
        seed: int,
        inputs: InputQueue,
        loop: EstimatorLoop,
        on_choice: Callable[[Path], None],
    ) -> None:
        self.folder = maps_folder(settings.map.folder, settings.map.file)
        self.kind = map_kind(settings)
        self.settings, self._seed = settings, seed
        self._inputs, self._loop, self._on_choice = inputs, loop, on_choice
        # One change at a time, which bounds memory at two maps.
        self._changing, self._doing = threading.Semaphore(), ""
        self._listing = threading.Semaphore(_LISTINGS)

    def load(self, request: LoadMap) -> Future[Any]:
        return self.change("another map is being loaded", lambda: self._load(request))

    def start(self, request: StartMapping) -> Future[Any]:
        return self.change(
            "mapping is being started", lambda: self._start(request.extend, self._between_readings)
        )

    def start_at_once(self) -> None:
        """Before the service runs, so that the map has the very first reading."""
        self._start(False, lambda begin: begin())

    def save(self, request: SaveMap) -> Future[Any]:
        return self.change("the map is being saved", lambda: self._save(request))

    def discard(self) -> Future[Any]:
        return self.change("the map is being discarded", self._discard)

    def list(self) -> Future[Any]:
        if not self._listing.acquire(blocking=False):
            raise InputError(BUSY)
        return _in_thread(self._list, self._listing)

    def close(self) -> None:
        """Once the estimator has stopped. A drive under way stays on disk, as unsaved."""
        if run := self._loop.session.run:
            if saving := run.saving:
                saving.cancel()
            run.recording.close()
            run.pool.shutdown(wait=False)

    def change(self, doing: str, work: Callable[[], Message | None]) -> Future[Any]:
        if not self._changing.acquire(blocking=False):
            raise InputError(f"{self._doing}; wait for it, then try again")
        self._doing = doing
        return _in_thread(work, self._changing)

    def is_in_use(self, path: Path) -> bool:
        saved = self._loop.session.saved
        return bool(saved and saved.path.resolve() == path.resolve())

    def reload(self, path: Path) -> None:
        """The map in use has changed on disk. Within a `change`. In another frame, the pose is dropped."""
        session = Session.of(self.kind.load(path), self._seed, None)
        old, new = (
            g and (g.origin, g.resolution, g.cells.shape) for g in (self._loop.session.grid, session.grid)
        )
        self._switch(session, Pose() if old == new else None, only_if_trusted=True)
        self._on_choice(path)

    def _between_readings(self, work: Callable[[], T]) -> T:
        return self._inputs.submit(work).result()

    def _list(self) -> Message:
        names = {path.stem for path in list_maps(self.folder, self.kind.files)}
        older = {path.stem for path in list_maps(self.folder / PREVIOUS, self.kind.files)}
        session = self._loop.session
        unsaved = [
            path.name
            for path in unsaved_files(self.folder)
            if not (session.run and session.run.recording.is_at(path))
        ]
        return {
            "maps": sorted(names),
            "current": session.message["name"],
            "previous": sorted(older),
            "unsaved": unsaved,
        }

    def _load(self, request: LoadMap) -> None:
        self.refuse_if_mapping()
        path = find_map(self.folder, request.name, self.kind.files)
        initial = request.initial and Pose(*request.initial)
        session = Session.of(self.kind.load(path), self._seed, initial)
        self._between_readings(lambda: self._loop.switch_to(session))
        self._on_choice(path)

    def _start(self, extend: bool, when_safe: Callable[[Callable[[], Pose | None]], Pose | None]) -> Message:
        # Made here, since its imports are slow and must not delay a pose.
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
            run = MappingRun(mapper, recording, pool, base, session.saved, Pose() if extend else pose)
            self._loop.switch_to(Session(mapper, run=run))
            return start

        self.refuse_if_mapping()
        threads = self.settings.mapping.threads
        recording, pool = RunRecording(self.folder, self.settings.record), ThreadPoolExecutor(threads)
        try:
            start = when_safe(begin)
        except BaseException:
            recording.close()
            raise
        if start and (base := self._loop.session.grid):
            recording.note_start(base, start)
        say("Mapping has started.")
        reason = recording.recorder.health()["reason"]
        return {"warning": f"this drive is not being recorded: {reason}"} if reason else {}

    def _save(self, request: SaveMap) -> Message:
        run = self._current_run()
        path = place_for_map(self.folder, request.name, request.overwrite, self.kind.files)
        if request.straighten and run.extends:
            raise InputError("an extended map keeps its coordinates, so it cannot be straightened")
        written = ""
        run.saving = saving = self.kind.saving(path, request.overwrite, request.straighten)
        try:
            shift = saving.run(self._between_readings(run.mapper.snapshot))
            written = f"{path.stem} is saved, but cannot be used now: "
            # Read back, so that this is exactly the map that a restart will find.
            saved = self.kind.load(path)
            if not request.keep_mapping:
                self._end(run, replace(Session.of(saved, self._seed, None), verdict=saving.verdict), shift)
                run.recording.saved_as(path.stem)
            elif run.previous and run.previous.path.resolve() == path.resolve():
                run.previous, run.to_previous_map = saved, shift
        except (InputError, OSError) as error:
            raise InputError(f"{written}{error}. Mapping continues") from None
        finally:
            run.saving = None
        self._on_choice(path)
        say(f"Saved the map as {path}.")
        if saving.verdict and not saving.verdict["good"]:
            warn(saving.verdict["summary"])
        return {"name": path.stem, "verdict": saving.verdict}

    def _discard(self) -> None:
        run = self._current_run()
        previous = run.previous
        session = Session.of(previous, self._seed, None) if previous else Session()
        self._end(run, session, run.to_previous_map)
        run.recording.discarded()
        if previous:
            self._on_choice(previous.path)
        say("The mapping drive was discarded.")

    def _end(self, run: MappingRun, session: Session, shift: Pose | None) -> None:
        self._switch(session, shift)
        run.pool.shutdown()

    def _switch(self, session: Session, shift: Pose | None, *, only_if_trusted: bool = False) -> None:
        def switch() -> None:
            # The robot may have been driving all along, so its pose is taken at the last moment.
            latest = self._loop.latest
            pose = (
                latest.pose
                if latest and not (only_if_trusted and latest.status is Status.SEARCHING)
                else None
            )
            self._loop.switch_to(session)
            if shift and pose:
                with suppress(InputError):  # It has left the map, so it will have to search.
                    session.localizer.set_pose(shift.compose(pose))

        self._between_readings(switch)

    def _current_run(self) -> MappingRun:
        if (run := self._loop.session.run) is None:
            raise InputError("the service is not mapping; start with `piloc mapping start`")
        return run

    def refuse_if_mapping(self) -> None:
        if self._loop.session.run:
            raise InputError(STILL_MAPPING)


def _in_thread(work: Callable[[], Message | None], semaphore: threading.Semaphore) -> Future[Any]:
    """The semaphore is released before the reply, so a client's next command is not refused."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            try:
                result = work()
            finally:
                semaphore.release()
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(result)

    threading.Thread(target=run, name="maps", daemon=True).start()
    return outcome
