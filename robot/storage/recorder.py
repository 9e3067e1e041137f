"""Records the service's raw readings, on a thread of its own, so that a slow disk cannot delay a pose."""

import re
import shutil
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any, Self

from drivers.recording import SUFFIX, RecordingWriter, SizeCapReached
from estimator.readings import Reading
from piloc.errors import InputError
from robot.settings.sections import RecordSettings
from robot.util.terminal import warn

WRITE_S = 0.2
SYNC_S = 2.0
BACKLOG = 2000
"""Readings that may wait for a stalled disk. Later ones are dropped and counted."""
CLOSING_S = 5.0
_MB = 1_000_000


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
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)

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
        if self._state == "recording":
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(CLOSING_S)

    def _run(self) -> None:
        try:
            self.path = self.path or next_recording(Path(self._settings.folder or ""))
            with RecordingWriter(self.path, int(self._settings.max_size * _MB)) as writer:
                self._record(writer)
        except SizeCapReached:
            self._give_up(f"it has reached record.max_size, {self._settings.max_size:g} MB")
        except InputError as error:
            self._give_up(str(error))
        except OSError as error:
            self._give_up(f"{self.path or self._settings.folder} cannot be written ({error.strerror})")
        finally:
            self._state = "stopped"
            self._waiting.clear()

    def _record(self, writer: RecordingWriter) -> None:
        sync_due, closing = 0.0, False
        while not closing:
            if time.monotonic() >= sync_due:
                writer.sync()
                self._check_room(writer.path.parent)
                sync_due = time.monotonic() + SYNC_S
            closing = self._closing.wait(WRITE_S)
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

    def _check_room(self, folder: Path) -> None:
        if shutil.disk_usage(folder).free < self._settings.keep_free * _MB:
            raise InputError(f"{folder} has less room than record.keep_free; free some space")

    def _give_up(self, reason: str) -> None:
        self._reason = reason
        warn(f"recording has stopped: {reason}")


def next_recording(folder: Path) -> Path:
    """Numbered after the highest one there, since a Pi seldom knows the date. Makes the folder if needed."""
    folder.mkdir(parents=True, exist_ok=True)
    taken = (re.match(r"drive-([0-9]{1,18})\b", path.name) for path in folder.iterdir())
    return folder / f"drive-{max((int(found[1]) for found in taken if found), default=0) + 1:04}{SUFFIX}"
