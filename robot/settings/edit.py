"""Changes some values in a settings file, and leaves the rest of it as the user saved it."""

import difflib
import itertools
import json
import os
import re
import stat
import tomllib
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from maps.support.atomic import atomic_write, is_stream
from maps.support.text import codec_of, open_input
from piloc.errors import InputError
from robot.settings.load import LIMIT_BYTES, load_settings

_BOM = "\ufeff"
_LINE_END = re.compile(r"(\r\n|\r|\n)")


def check_writable(path: Path) -> None:
    if is_stream(path):
        raise InputError(f"{path}: not a regular file, so it cannot be changed; name the settings file")
    if not (os.access(path, os.W_OK) and os.access(path.resolve().parent, os.W_OK)):
        raise InputError(f"{path}: it or its folder is read-only; use sudo, or work on a copy")


def write_settings(path: Path, changes: Mapping[str, float | bool], comment: str = "") -> Path:
    """Sets each `section.key`, and adds any `comment` as a last comment. Returns the copy of the old file."""
    check_writable(path)
    load_settings(path, [f"{name}={json.dumps(value)}" for name, value in changes.items()])
    with open_input(path) as file:
        old, status = file.read(LIMIT_BYTES), os.fstat(file.fileno())
    codec = codec_of(old)
    try:
        text = old.decode(codec, "surrogateescape")
        body = text.removeprefix(_BOM)
        edited = _edited(_LINE_END.sub("\n", body), changes, comment)
        new = (_BOM * (body != text) + _with_line_ends_of(body, edited)).encode(codec, "surrogateescape")
    except (TOMLKitError, ValueError):
        raise InputError(f"{path}: its layout cannot be edited safely; set the values by hand") from None
    if len(new) > LIMIT_BYTES:
        raise InputError(f"{path}: it would pass the limit of {LIMIT_BYTES:,} bytes; shorten its comments")
    names = (path.with_name(f"{path.name}.old-{number}") for number in itertools.count(1))
    backup = next(name for name in names if not os.path.lexists(name))
    for target, data in ((backup, old), (path, new)):
        with atomic_write(target) as file:
            # The service may read it as a member of its group, and it may hold a password.
            with suppress(OSError):
                os.fchown(file.fileno(), status.st_uid, status.st_gid)
            with suppress(OSError):
                os.fchmod(file.fileno(), stat.S_IMODE(status.st_mode))
            file.write(data)
    return backup


def _edited(text: str, changes: Mapping[str, float | bool], comment: str) -> str:
    text += "\n" * bool(text and not text.endswith("\n"))
    wanted, document = tomllib.loads(text), tomlkit.parse(text)
    for name, value in changes.items():
        section, key = name.split(".")
        wanted.setdefault(section, {})[key] = value
        if section not in document:
            document[section] = tomlkit.table()
        table: Any = document[section]
        table[key] = value
    edited = tomlkit.dumps(document) + (f"\n# {comment}\n" if comment else "")
    if tomllib.loads(edited) != wanted:
        raise ValueError("the edit changed more than it should")
    return edited


def _with_line_ends_of(old: str, new: str) -> str:
    """Each line that stays keeps its own ending, and the others take the commonest."""
    parts = _LINE_END.split(old)
    old_lines, old_ends = parts[:-1:2], parts[1::2]
    lines = new.split("\n")[:-1]
    ends = [Counter(old_ends or ["\n"]).most_common(1)[0][0]] * len(lines)
    for there, here, size in difflib.SequenceMatcher(None, old_lines, lines).get_matching_blocks():
        ends[here : here + size] = old_ends[there : there + size]
    return "".join(line + end for line, end in zip(lines, ends, strict=True))
