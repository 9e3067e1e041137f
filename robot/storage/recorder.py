"""Records the service's raw readings, on a thread of its own, so that a slow disk cannot delay a pose."""

import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from drivers.recording import RecordingWriter, SizeCapReached
from estimator.readings import Reading
from maps.support.atomic import part_file
from piloc.errors import InputError
from robot.settings.sections import RecordSettings
from robot.storage.recording_folder import MB, check_room, next_recording
from robot.util.log import warn
from robot.util.threads import Worker

WRITE_S = 0.2
SYNC_S = 2.0
BACKLOG = 2000
"""Readings that may wait for a stalled disk. Later ones are dropped and counted."""


class Recorder:
    """Records within its `with` block: to `path` if given, else to a new file in the folder, else not at all.

    Any error ends the recording with one warning, and is never raised.
    """

    def __init__(self, settings: RecordSettings, path: Path | None = None) -> None:
        self.path = path
        self._settings = settings
        self._state = "recording" if path or settings.folder else "off"
        self._reason = ""
        self._size = self._dropped = 0
        self._waiting: deque[Reading] = deque()
        self._worker = Worker("recorder", self._run)

    def add(self, reading: Reading) -> None:
        """Safe from any thread, and never waits."""
        if self._state != "recording":
            return
        if len(self._waiting) < BACKLOG:
            self._waiting.append(reading)
        else:
            self._dropped += 1

    def health(self) -> dict[str, Any]:
        return {
            "state": self._state,
            "reason": self._reason,
            "file": self.path.name if self.path and self._size else None,
            "bytes": self._size,
            "dropped": self._dropped,
        }

    def __enter__(self) -> Self:
        """A disk that is full or read-only shows in `health` at once."""
        if self._state == "recording":
            with self._stopping_at_errors():
                self.path = path = self.path or next_recording(Path(self._settings.folder or ""))
                check_room(path, self._settings)
                with part_file(path) as (_, probe):
                    os.write(probe.fileno(), b"?")
                self._worker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.close()

    def _run(self) -> None:
        assert self.path
        with (
            self._stopping_at_errors(),
            RecordingWriter(self.path, int(self._settings.max_size * MB)) as writer,
        ):
            self._record(writer)
        self._state = "stopped"

    @contextmanager
    def _stopping_at_errors(self) -> Iterator[None]:
        try:
            yield
        except SizeCapReached:
            self._give_up(f"it has reached record.max_size, {self._settings.max_size:g} MB")
        except InputError as error:
            self._give_up(str(error))
        except OSError as error:
            self._give_up(f"{self.path or self._settings.folder} cannot be written ({error.strerror})")
        except Exception as error:
            self._give_up(f"it failed with {error!r}, which is a fault in piloc")

    def _record(self, writer: RecordingWriter) -> None:
        sync_due, closing = 0.0, False
        while not closing:
            if time.monotonic() >= sync_due:
                writer.sync()
                check_room(writer.path, self._settings)
                sync_due = time.monotonic() + SYNC_S
            closing = self._worker.wait(WRITE_S)
            for _ in range(len(self._waiting)):
                self._write(writer, self._waiting.popleft())

    def _write(self, writer: RecordingWriter, reading: Reading) -> None:
        try:
            writer.add(reading)
        except InputError:
            raise
        except ValueError:
            self._dropped += 1
        self._size = writer.size

    def _give_up(self, reason: str) -> None:
        self._reason, self._state = reason, "stopped"
        self._waiting.clear()
        warn(f"recording has stopped: {reason}")
