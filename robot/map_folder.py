"""The maps that clients may ask for."""

from __future__ import annotations

from pathlib import Path

from maps.errors import InputError
from robot.schema import suggestion

_LISTED = 20


def find_map(folder: Path | None, name: str) -> Path:
    """The name is only ever compared with the folder's listing, so it cannot lead out of the folder."""
    if folder is None:
        raise InputError("this service has no maps folder; start it with map.folder set")
    try:
        inside = folder.resolve()
        paths = sorted(
            path
            for path in folder.iterdir()
            if path.suffix.lower() in (".yaml", ".yml") and path.is_file() and path.resolve().parent == inside
        )
    except OSError as error:
        raise InputError(f"cannot list the maps folder {folder}: {error.strerror}; mend map.folder") from None
    for path in paths:
        if name in (path.name, path.stem):
            return path
    names = [path.stem for path in paths]
    hint = suggestion(Path(name).stem, names) or f"; it has {', '.join(names[:_LISTED]) or 'none'}"
    raise InputError(f"the maps folder has no map named {name!r}{hint}")
