"""The maps that clients may ask for, and the names that they may save under."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from piloc.errors import InputError
from robot.settings.validate import shown, suggestion
from robot.util.files import own_folder

_LISTED = 20
_NAME = re.compile(r"\w[\w .+()-]{0,59}")
_NAME_BYTES = 200
_SUFFIXES = re.compile(r"(\.(ya?ml|pgm|csv))+\Z", re.IGNORECASE)
TRAJECTORY = ".trajectory.csv"


class MapFiles(NamedTuple):
    """How a kind of map names its files. It is saved under the first of `suffixes`."""

    suffixes: tuple[str, ...]
    companions: tuple[str, ...] = ()

    def names_a_map(self, path: Path) -> bool:
        return path.suffix.lower() in self.suffixes and not path.name.endswith(TRAJECTORY)


GRID_FILES, LANDMARK_FILES = MapFiles((".yaml", ".yml"), (".pgm",)), MapFiles((".csv",))


def state_folder() -> Path | None:
    """The one that systemd gives the service, if any."""
    folder = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return Path(folder) if folder else None


def maps_folder(folder: str | None, file: str | Path | None) -> Path:
    """From map.folder and the first map. It need not exist until the first mapping drive."""
    if folder or file:
        return Path(folder) if folder else Path(file or "").parent
    if state := state_folder():
        return state / "maps"
    if own := own_folder("XDG_DATA_HOME", ".local/share"):
        return own / "maps"
    raise InputError("this user has no home to keep maps in; set map.folder")


def list_maps(folder: Path, kind: MapFiles = GRID_FILES) -> list[Path]:
    try:
        inside = folder.resolve()
        return sorted(
            path
            for path in folder.iterdir()
            if kind.names_a_map(path) and path.is_file() and path.resolve().parent == inside
        )
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot list the maps folder {folder}: {error.strerror}; fix map.folder") from None


def find_map(folder: Path, name: str, kind: MapFiles = GRID_FILES) -> Path:
    """The name is only ever compared with the folder's listing, so it cannot lead out of the folder."""
    paths = list_maps(folder, kind)
    for path in paths:
        if name in (path.name, path.stem):
            return path
    names = [path.stem for path in paths]
    hint = suggestion(Path(name).stem, names) or f"; it has {', '.join(names[:_LISTED]) or 'none'}"
    raise InputError(f"the maps folder has no map named {name!r}{hint}")


def place_for_map(folder: Path, name: str, overwrite: bool, kind: MapFiles = GRID_FILES) -> Path:
    """The file to save under a client's name for a map."""
    stem = _SUFFIXES.sub("", name.strip())
    if not _NAME.fullmatch(stem) or len(stem.encode()) > _NAME_BYTES:
        raise InputError(
            f"{shown(name)} cannot name a map; use up to 60 letters, digits, spaces and _-.+(), "
            "starting with a letter or a digit"
        )
    files = [folder / f"{stem}{suffix}" for suffix in kind.suffixes + kind.companions]
    if not kind.names_a_map(files[0]):
        raise InputError(f"{files[0].name} would be taken for the poses of a drive; choose another name")
    for file in filter(os.path.lexists, files):
        if file.is_symlink() or not file.is_file():
            raise InputError(f"{file.name} in the maps folder is not a plain file; choose another name")
        if not overwrite:
            raise InputError(f"a map named {stem!r} exists already; choose another name, or overwrite it")
    return files[0]
