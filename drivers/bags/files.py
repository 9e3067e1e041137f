"""Which files make up a bag, and of what format they are."""

from __future__ import annotations

import re
from pathlib import Path

from maps.support.text import open_input, quoted, unreadable
from piloc.errors import InputError

ROS1, SQLITE, MCAP = "ROS 1 bag", "ROS 2 bag (SQLite)", "ROS 2 bag (MCAP)"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
METADATA_MAGIC = b"rosbag2_bagfile_information:"

_MAGIC = {b"#ROSBAG V": ROS1, b"SQLite format 3\0": SQLITE, b"\x89MCAP": MCAP}
_PART = re.compile(r"(.+?)(?:_(\d+))?\.(?:db3|mcap|bag|bag\.active)(\.zstd|\.zst|\.gz|\.bz2)?")


def bag_format(head: bytes) -> str | None:
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)


def format_of(file: Path) -> str | None:
    with open_input(file) as stream:
        return bag_format(stream.read(16))


def parts_of(folder: Path) -> list[Path]:
    """The files of one recording, in order. metadata.yaml is not needed: a crash leaves none."""
    try:
        names = [file.name for file in folder.iterdir() if not file.name.startswith(".")]
    except OSError as error:
        raise unreadable(folder, error) from None
    parts = [match for name in names if (match := _PART.fullmatch(name))]
    plain = {part[1] for part in parts if not part[3]}
    # Beside plain files, a compressed one is a copy or another recording, unless it is a further part.
    parts = [
        p for p in parts if not (p[3] and plain and (p[0].removesuffix(p[3]) in names or p[1] not in plain))
    ]
    if not parts:
        raise InputError(f"{folder}: this is a folder with no .db3, .mcap or .bag file; name a log in it")
    if len({part[1] for part in parts}) > 1:
        raise InputError(f"{folder}: holds several recordings; name one of {listed([p[0] for p in parts])}")
    return [folder / part[0] for part in sorted(parts, key=lambda part: (int(part[2] or 0), part[0]))]


def files_within(log: Path) -> list[Path]:
    """The files that an output must not replace, if the log is a folder."""
    try:
        return [file for file in log.iterdir() if _PART.fullmatch(file.name) or file.name == "metadata.yaml"]
    except (OSError, ValueError):
        return []


def listed(names: list[str], most: int = 12) -> str:
    shown = ", ".join(quoted(name, 80) for name in sorted(names)[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
