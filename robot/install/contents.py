"""The files of an installation. To add a unit, list it in UNITS. To add a secret, add a `UserFile`."""

from __future__ import annotations

import re
import sys
import sysconfig
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from piloc.errors import InputError
from robot.server.tokens import Tokens

UNITS = ("piloc.service", "piloc-monitor.service", "piloc-bridge.service")
"""None is enabled: that is for the user."""
UNIT_FOLDER = "etc/systemd/system"
SETTINGS = "etc/piloc/piloc.toml"
TOKENS = "etc/piloc/tokens.toml"
FOLDERS = ("var/lib/piloc/maps",)
"""systemd hands these to the service's user when it first starts."""

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folder inside the package. In a checkout it is at the top.
SHIPPED = _PACKAGE / "systemd" if (_PACKAGE / "systemd").is_dir() else _PACKAGE.parent / "systemd"
_USUAL_PROGRAM = "/opt/piloc/bin/piloc"
_HOMES = ("/home", "/root", "/run/user")


class ManagedFile(NamedTuple):
    """A file that each installation brings up to date."""

    path: str
    text: str


class UserFile(NamedTuple):
    """A file that is made once, and belongs to the user from then on."""

    path: str
    make: Callable[[], str]
    secret: bool = False
    """Only root and the group piloc may read it, and uninstalling removes it."""
    unedited: tuple[str, ...] = ()
    """The shipped contents. Uninstalling removes the file if it still equals one of them."""


class Program(NamedTuple):
    """The `piloc` command, and the folders that it needs to run."""

    path: Path
    folders: tuple[Path, ...]

    @classmethod
    def running(cls) -> Program:
        path = Path(sysconfig.get_path("scripts")) / "piloc"
        if not path.is_file():
            raise InputError(
                f"there is no {path}; install piloc in a virtual environment, and run it from there"
            )
        folders = Path(sys.prefix), Path(sys.base_prefix), _PACKAGE.parent
        return cls(path, (*folders, *(folder.resolve() for folder in folders)))


def builds() -> dict[str, Path]:
    return {path.stem: path for path in sorted((SHIPPED / "builds").glob("*.toml"))}


def managed_files(program: Program | None) -> list[ManagedFile]:
    """With no program, the units are as shipped."""
    units = {name: _text(SHIPPED / name) for name in UNITS}
    return [
        ManagedFile("etc/sysusers.d/piloc.conf", _text(SHIPPED / "piloc.sysusers")),
        ManagedFile("etc/udev/rules.d/70-piloc.rules", _text(SHIPPED / "70-piloc.rules")),
        *(
            ManagedFile(f"{UNIT_FOLDER}/{name}", _unit_for(text, program) if program else text)
            for name, text in units.items()
        ),
    ]


def user_files(build: str = "") -> list[UserFile]:
    choices = {"": SHIPPED / "piloc.toml", **builds()}
    return [
        UserFile(SETTINGS, lambda: _text(choices[build]), unedited=tuple(map(_text, choices.values()))),
        UserFile(TOKENS, lambda: Tokens.fresh().as_toml(), secret=True),
    ]


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _unit_for(unit: str, program: Program) -> str:
    """Home folders are hidden from the service, so those that hold the program are bind-mounted."""
    binds = "".join(f"BindReadOnlyPaths={_unit_path(folder)}\n" for folder in _in_homes(program.folders))
    unit = unit.replace(_USUAL_PROGRAM, _unit_path(program.path))
    return unit.replace("ProtectHome=tmpfs\n", f"ProtectHome=tmpfs\n{binds}")


def _in_homes(folders: Iterable[Path]) -> list[Path]:
    hidden = {folder for folder in folders if any(map(folder.is_relative_to, _HOMES))}
    return sorted(folder for folder in hidden if hidden.isdisjoint(folder.parents))


def check_reachable(program: Program) -> None:
    """The service's user owns none of these folders. The parents of a bind mount need no check."""
    binds = _in_homes(program.folders)
    for folder in program.folders:
        top = next((bind for bind in binds if folder.is_relative_to(bind)), Path("/"))
        for step in (folder, *folder.parents):
            if step.is_relative_to(top) and step.exists() and not step.stat().st_mode & 0o001:
                raise InputError(
                    f"{step} is closed to other users, so the service could not start; "
                    "open it with `chmod o+rx`, or install piloc in /opt/piloc"
                )


def _unit_path(path: Path) -> str:
    if not re.fullmatch(r"[\w ./+@,=~-]+", str(path)):
        raise InputError(f"a systemd unit cannot name {str(path)!r}; install piloc in /opt/piloc")
    return f'"{path}"' if " " in str(path) else str(path)
