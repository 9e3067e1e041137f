"""Changes what the tracker works on: loads maps, and starts, saves and discards the making of one.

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
from maps.errors import InputError
from robot.drives import DriveRecording
from robot.inbox import BUSY, Inbox
from robot.map_folder import find_map, list_maps, maps_folder, place_for_map
from robot.map_kinds import MapMaker, SavedMap, Saving, map_kind
from robot.messages import blank_map_message
from robot.pipeline import mounted
from robot.protocol import Message
from robot.requests import LoadMap, SaveMap, StartMapping
from robot.settings import Settings
from robot.sites import STILL_MAPPING, Mode, Site
from robot.terminal import say
from robot.tracker import Tracker

T = TypeVar("T")
_LISTINGS = 16


@dataclass
class _Drive:
    mapper: MapMaker
    recording: DriveRecording
    pool: ThreadPoolExecutor
    extends: str | None
    earlier: SavedMap | None
    way_back: Pose | None
    """From the mapper's frame into the earlier map's, if that is known."""


class MapKeeper:
    def __init__(self, settings: Settings, seed: int, inbox: Inbox, tracker: Tracker) -> None:
        self.folder = maps_folder(settings.map.folder, settings.map.file)
        self.kind = map_kind(settings)
        self.on_choice: Callable[[Path], None] = lambda path: None
        """Called with each map that is saved or taken up, before the reply."""
        self._settings, self._seed = settings, seed
        self._inbox, self._tracker = inbox, tracker
        self._drive: _Drive | None = None
        self._finishing: Saving | None = None
        # One change at a time, which bounds memory at two maps.
        self._changing, self._doing = threading.Semaphore(), ""
        self._listing = threading.Semaphore(_LISTINGS)
        inbox.taps.append(self._record)
        tracker.reports["mapping"] = self._health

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
        return self._inbox.submit(work).result()

    def _list(self) -> Message:
        names = {path.stem for path in list_maps(self.folder, self.kind.files)}
        return {"maps": sorted(names), "current": self._tracker.site.message["name"]}

    def _load(self, request: LoadMap) -> None:
        self._refuse_if_mapping()
        path = find_map(self.folder, request.name, self.kind.files)
        initial = request.initial and Pose(*request.initial)
        site = Site.of(self.kind.load(path), self._seed, initial)
        self._between_readings(lambda: self._tracker.move_to(site))
        self.on_choice(path)

    def _start(self, extend: bool, when_safe: Callable[[Callable[[], Pose | None]], Pose | None]) -> None:
        # Made here, since its imports are slow and must not hold up a pose.
        maker = self.kind.maker()

        def begin() -> Pose | None:
            site, latest = self._tracker.site, self._tracker.latest
            pose = latest.pose if latest and latest.status is Status.TRACKING else None
            if extend and site.saved is None:
                raise InputError("there is no map to extend; load one, or start a new one")
            if extend and pose is None:
                raise InputError("extending needs a trusted pose; wait until the status is tracking")
            base, start = (site.saved, pose) if extend else (None, None)
            mapper = maker(self._seed, pool.map if threads > 1 else map, base, start)
            name, way_back = (site.message["name"], Pose()) if extend else (None, pose)
            self._drive = _Drive(mapper, recording, pool, name, site.saved, way_back)
            self._tracker.move_to(
                Site(mapper, blank_map_message(), base.grid if base else None, mode=Mode.MAPPING), mapper
            )
            return start

        self._refuse_if_mapping()
        threads = self._settings.mapping.threads
        recording, pool = DriveRecording(self.folder, self._settings.record), ThreadPoolExecutor(threads)
        try:
            start = when_safe(begin)
        except BaseException:
            recording.close()
            raise
        if start and (base := self._tracker.site.grid):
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
                self._end(drive, Site.of(saved, self._seed, None), shift)
                drive.recording.saved_as(path.stem)
            elif drive.earlier and drive.earlier.path.resolve() == path.resolve():
                drive.earlier, drive.way_back = saved, shift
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
        site = Site.of(earlier, self._seed, None) if earlier else Site.idle()
        self._end(drive, site, drive.way_back)
        drive.recording.discarded()
        if earlier:
            self.on_choice(earlier.path)
        say("The mapping drive was discarded.")

    def _end(self, drive: _Drive, site: Site, shift: Pose | None) -> None:
        def switch() -> None:
            # The robot may have been driving all along, so its pose is taken at the last moment.
            pose = self._tracker.latest and self._tracker.latest.pose
            self._tracker.move_to(site)
            self._drive = None
            if shift and pose:
                with suppress(InputError):  # It has left the map, so it will have to search.
                    self._tracker.localizer.set_pose(shift.compose(pose))

        self._between_readings(switch)
        drive.pool.shutdown()

    def _present_drive(self) -> _Drive:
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
