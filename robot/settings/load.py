"""Makes `Settings` from a TOML file and `--set` options."""

import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from maps.support.text import PathLike, quoted, read_text
from piloc.errors import InputError
from robot.settings.sections import Settings
from robot.settings.validate import PATH, Key, keys_of, shown, suggestion

VERSION = 1
LIMIT_BYTES = 64 * 1024

_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
_Struct = TypeVar("_Struct", bound=msgspec.Struct)


def load_settings(path: PathLike | None = None, overrides: Sequence[str] = ()) -> Settings:
    """The defaults, then the file, then each `section.key=value` in turn."""
    keys = keys_of(Settings())
    values: dict[str, Any] = {}
    sources = ([str(path)] if path else []) + (["--set"] if overrides else [])
    if path:
        text = read_text(path, LIMIT_BYTES)
        with _prefix_errors(str(path)):
            for name, value in _flatten(_parse(text), keys):
                values[name] = _checked(_find(name, keys), value, Path(path).parent)
    with _prefix_errors("--set"):
        for override in overrides:
            name, equals, text = (part.strip() for part in override.partition("="))
            if not equals:
                raise InputError(f"{override!r} has no value; write section.key=value")
            key = _find(name, keys)
            values[name] = _checked(key, text if key.is_text else _parse_value(text), Path())
    with _prefix_errors(" with ".join(sources)):
        return _replaced(Settings(), values)


@contextmanager
def _prefix_errors(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _toml(text: str) -> dict[str, Any]:
    # A dotted key costs tomllib memory by the square of its length.
    if _DEEP_KEY.search(text):
        raise RecursionError
    return tomllib.loads(text)


def _parse(text: str) -> dict[str, Any]:
    try:
        table = _toml(text)
    except RecursionError:
        raise InputError("it is nested too deeply; settings are [section] and key = value") from None
    except ValueError as error:
        # Quoting the line reveals invisible mistakes, such as a no-break space.
        at = re.search(r"at line (\d+)", str(error))
        line = ": " + quoted(text.split("\n")[int(at[1]) - 1]) if at else ""
        fix = 'write [section], then lines like key = 0.5, key = true or key = "text"'
        if "twice" in str(error):
            fix = "delete this heading, and move its keys under the earlier one"
        elif "overwrite" in str(error):
            fix = "that key is set earlier in its section, so keep only one"
        raise InputError(f"not TOML: {error}{line}; {fix}") from None
    version = table.pop("version", VERSION)
    if type(version) is not int or version != VERSION:
        raise InputError(
            f"version is {shown(version)}, but this piloc reads version {VERSION}; "
            f"upgrade piloc, or write version = {VERSION}"
        )
    return table


def _flatten(table: dict[str, Any], keys: dict[str, Key], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for word, value in table.items():
        name = prefix + word
        if not isinstance(value, dict) or name in keys:
            yield name, value
        elif any(known.startswith(f"{name}.") for known in keys):
            yield from _flatten(value, keys, f"{name}.")
        else:
            raise InputError(f"there is no section {shown(name)}{_section_hint(name, keys)}")


def _section_hint(name: str, keys: dict[str, Key]) -> str:
    sections = dict.fromkeys(known.rpartition(".")[0] for known in keys)
    return suggestion(name, sections) or f"; the sections are {', '.join(sections)}"


def _find(name: str, keys: dict[str, Key]) -> Key:
    if name in keys:
        return keys[name]
    section, _, word = name.rpartition(".")
    if inside := [known for known in keys if known.startswith(f"{name}.")]:
        raise InputError(f"{name} is a section; set one of {', '.join(inside)}")
    beside = [known.rpartition(".")[2] for known in keys if known.rpartition(".")[0] == section]
    misplaced = [known for known in keys if known.endswith(f".{word.lower()}")]
    if misplaced and not suggestion(word, beside):
        hint = suggestion(name, misplaced) or f"; did you mean {' or '.join(misplaced)}?"
    elif beside:
        hint = suggestion(word, beside).replace("mean ", f"mean {section}.")
        hint = hint or f"; [{section}] has {', '.join(beside)}"
    else:
        hint = suggestion(name, keys) or _section_hint(section, keys)
    raise InputError(f"there is no setting {name[:100]!r}{hint}")


def _parse_value(text: str) -> Any:
    """A value as typed in a shell: TOML's spelling, but quotes and a leading zero may be left out."""
    with suppress(ValueError, RecursionError):
        return _toml(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _checked(key: Key, value: Any, folder: Path) -> Any:
    value = key.checked(value)
    if key.unit != PATH:
        return value
    if not value or "\0" in value:
        raise InputError(f"{key.name} is {shown(value)}, which is not a path; give one or leave it out")
    return str(folder / os.path.expanduser(value))  # noqa: PTH111 - pathlib's raises on an unknown user


def _replaced(defaults: _Struct, values: dict[str, Any], prefix: str = "") -> _Struct:
    fields = {}
    for field in msgspec.structs.fields(defaults):
        name, default = prefix + field.encode_name, getattr(defaults, field.name)
        is_section = isinstance(default, msgspec.Struct)
        fields[field.name] = (
            _replaced(default, values, f"{name}.") if is_section else values.get(name, default)
        )
    try:
        return type(defaults)(**fields)
    except ValueError as error:
        raise InputError(f"[{prefix[:-1]}] {error}" if prefix else str(error)) from None
