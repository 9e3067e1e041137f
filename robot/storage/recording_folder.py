"""A folder of recordings: their numbers, and the space that they may take."""

import re
import shutil
from contextlib import suppress
from pathlib import Path

from drivers.recording import SUFFIX
from piloc.errors import InputError
from robot.settings.sections import RecordSettings
from robot.util.log import say

UNSAVED = f".unsaved{SUFFIX}"
MB = 1_000_000


def next_recording(folder: Path) -> Path:
    """Numbered after the highest one there, since a Pi seldom knows the date. Makes the folder if needed."""
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"drive-{max(map(_number, folder.iterdir()), default=0) + 1:04}{SUFFIX}"


def check_room(current: Path, settings: RecordSettings) -> None:
    """Raises InputError if the recording `current` may not grow. Deletes old ones first, if that is set."""
    folder, sizes = current.parent, {}
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            if path.suffix == SUFFIX and _number(path):
                sizes[path] = path.lstat().st_size
    excess = sum(sizes.values()) - settings.budget * MB
    for path in sorted(sizes, key=_number) if settings.prune else ():
        if excess > 0 and path != current and not path.name.endswith(UNSAVED):
            path.unlink(missing_ok=True)
            excess -= sizes[path]
            say(f"Deleted {path}, to stay within record.budget.")
    if excess > 0:
        raise InputError(
            f"the recordings in {folder} have reached record.budget, {settings.budget:g} MB; "
            f"delete some, or raise it{'' if settings.prune else ', or set record.prune = true'}"
        )
    if shutil.disk_usage(folder).free < settings.keep_free * MB:
        raise InputError(f"{folder} has less room than record.keep_free; free some space")


def _number(path: Path) -> int:
    found = re.match(r"drive-([0-9]{1,18})\b", path.name)
    return int(found[1]) if found else 0
