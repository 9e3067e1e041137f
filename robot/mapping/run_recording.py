"""Records each mapping run, so that its map can be made again if the service fails."""

import shlex
from contextlib import ExitStack, suppress
from pathlib import Path

from estimator.geometry import Pose
from maps.grid import OccupancyGrid, fingerprint
from piloc.errors import InputError
from robot.mapping.interfaces import SavedMap
from robot.settings.sections import RecordSettings
from robot.storage.last_pose import load_pose, save_pose
from robot.storage.recorder import Recorder
from robot.storage.recording_folder import UNSAVED, next_recording
from robot.util.log import warn

_FOLDER = "drives"


class RunRecording:
    """Records until it is closed. The file stays marked unsaved until `saved_as` or `discarded`."""

    def __init__(self, maps_folder: Path, settings: RecordSettings) -> None:
        try:
            self._plain = next_recording(maps_folder / _FOLDER)
        except OSError as error:
            raise InputError(
                f"cannot write to the maps folder {maps_folder}: {error.strerror}; fix map.folder"
            ) from None
        self._path = self._plain.with_suffix(UNSAVED)
        self._held = ExitStack()
        self.recorder = self._held.enter_context(Recorder(settings, self._path))

    def note_start(self, base: OccupancyGrid, pose: Pose) -> None:
        """Where an extension began, which the readings do not contain."""
        try:
            save_pose(_start_file(self._path), fingerprint(base), pose)
        except (InputError, OSError) as error:
            warn(f"the start of this drive is not being kept: {error}")

    def is_at(self, path: Path) -> bool:
        return path.name == self._path.name

    def close(self) -> None:
        self._held.close()

    def saved_as(self, name: str) -> None:
        self._rename(self._plain.with_stem(f"{self._plain.stem}-{name}"))

    def discarded(self) -> None:
        """The last one is kept, in case that was a mistake."""
        self._rename(self._plain.with_stem("discarded"))

    def _rename(self, path: Path) -> None:
        self.close()
        try:
            _start_file(self._path).unlink(missing_ok=True)
            with suppress(FileNotFoundError):  # No scan came.
                self._path.replace(path)
        except OSError as error:
            warn(f"{self._path} cannot be renamed ({error.strerror})")


def unsaved_files(maps_folder: Path) -> list[Path]:
    return sorted((maps_folder.absolute() / _FOLDER).glob(f"drive-*{UNSAVED}"))


def unsaved_runs(maps_folder: Path, saved: SavedMap | None, config: Path | None) -> list[str]:
    """For each interrupted run, a message with the command that makes its map."""
    notes = []
    for path in unsaved_files(maps_folder):
        words = ["piloc", "map", path, "--out", path.parents[1] / path.name.removesuffix(UNSAVED)]
        with suppress(InputError):
            base, pose = load_pose(_start_file(path))
            if saved and base == fingerprint(saved.grid):
                words += ["--extend", saved.path.absolute()]
                words += ["--initial", *(f"{part:.3f}" for part in pose)]
        if config:
            words += ["--config", config.absolute()]
        notes.append(
            f"a mapping drive was never saved. To make its map, run `{shlex.join(map(str, words))}`; "
            f"then, or to forget it, delete {path}"
        )
    return notes


def _start_file(recording: Path) -> Path:
    return recording.with_suffix(".json")
