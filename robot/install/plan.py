"""The steps that install piloc or undo it. Planning changes nothing, so a plan can be shown first."""

import itertools
import os
import shlex
import shutil
import subprocess
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from maps.support.atomic import atomic_write
from piloc.errors import InputError
from robot.install.contents import (
    FOLDERS,
    UNIT_FOLDER,
    UNITS,
    ManagedFile,
    Program,
    UserFile,
    managed_files,
    user_files,
)
from robot.util.files import write_secret

ACCOUNT = "piloc"


class Step(NamedTuple):
    text: str
    do: Callable[[], object] | None = None
    """None if the step only reports a file that is kept."""


def is_this_system(root: Path) -> bool:
    return root == Path("/")


def install_steps(root: Path, program: Program, build: str | None, member: str | None) -> list[Step]:
    """`member` is a user of this system who should have access to the service's socket."""
    steps = [step for file in managed_files(program) for step in _update(root, file)]
    changed = bool(steps)
    if changed or _members(root) is None:
        steps.append(_run("systemd-sysusers", f"--root={root}", "piloc.conf", why="make the user piloc"))
    steps += [_make_once(root, file) for file in user_files(build or "")]
    for folder in (root / name for name in FOLDERS):
        if not os.path.lexists(folder):
            steps.append(Step(f"make     {folder}/", partial(_make_folder, folder)))
    if is_this_system(root):
        if member and member not in (_members(root) or ()):
            steps.append(_run("gpasswd", "--add", member, ACCOUNT, why=f"let {member} use the service"))
        if changed:
            steps += _reload()
    return steps


def uninstall_steps(root: Path) -> list[Step]:
    steps = []
    units = [name for name in UNITS if (root / UNIT_FOLDER / name).exists()]
    if units and is_this_system(root) and _is_booted():
        steps.append(_run("systemctl", "stop", *units))
    steps += [_remove(link) for link in sorted((root / UNIT_FOLDER).glob("*.wants/*")) if link.name in UNITS]
    for path in (root / file.path for file in managed_files(None)):
        if path.exists():
            steps.append(_remove(path) if _is_unedited(path) else _back_up(path))
    if steps and is_this_system(root):
        steps += _reload()
    for file in user_files():
        if (path := root / file.path).exists():
            unedited = file.secret or path.read_bytes() in map(str.encode, file.unedited)
            steps.append(_remove(path) if unedited else Step(f"keep     {path}, which is yours"))
    for folder in (root / name for name in FOLDERS):
        if folder.is_dir() and not folder.is_symlink() and not any(folder.iterdir()):
            steps.append(_remove(folder))
    if _members(root) is not None:
        steps.append(Step("keep     the user piloc, and any maps and recordings in /var/lib/piloc"))
    return steps


def _with_checksum(text: bytes) -> bytes:
    """The checksum distinguishes a file that the user has edited from one that piloc wrote."""
    return b"# Written by `piloc install`, which replaces it. Checksum %08x\n%s" % (zlib.crc32(text), text)


def _is_unedited(path: Path) -> bool:
    found = path.read_bytes()
    return not path.is_symlink() and found == _with_checksum(found.partition(b"\n")[2])


def _update(root: Path, file: ManagedFile) -> Iterator[Step]:
    path, wanted = root / file.path, _with_checksum(file.text.encode())
    if path.exists() and path.read_bytes() == wanted:
        return
    if os.path.lexists(path) and not (path.exists() and _is_unedited(path)):
        yield _back_up(path)
    yield Step(f"write    {path}", partial(_write, path, wanted))


def _make_once(root: Path, file: UserFile) -> Step:
    path = root / file.path
    if os.path.lexists(path):
        return Step(f"keep     {path}, which is yours")
    if file.secret:
        return Step(f"write    {path}", lambda: _write_secret(root, path, file.make()))
    return Step(f"write    {path}", lambda: _write(path, file.make().encode()))


def _back_up(path: Path) -> Step:
    names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
    spare = next(name for name in names if not os.path.lexists(name))
    return Step(f"move     {path}, which was edited, to {spare.name}", partial(path.rename, spare))


def _remove(path: Path) -> Step:
    def remove() -> None:
        (path.rmdir if path.is_dir() else path.unlink)()
        if path.parent.name == ACCOUNT:
            with suppress(OSError):  # it holds something of the user's
                path.parent.rmdir()

    return Step(f"remove   {path}", remove)


def _make_folder(folder: Path) -> None:
    """Open to all whatever the umask, since the service is another user."""
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir()
        folder.chmod(0o755)


def _write(path: Path, data: bytes) -> None:
    _make_folder(path.parent)
    with atomic_write(path) as file:
        os.fchmod(file.fileno(), 0o644)
        file.write(data)


def _write_secret(root: Path, path: Path, text: str) -> None:
    _make_folder(path.parent)
    if group := _group(root):
        write_secret(path, text, 0o640, group=int(group[2]))
    else:
        write_secret(path, text)


def _group(root: Path) -> list[str] | None:
    """The fields of the group piloc, as that root numbers it."""
    with suppress(FileNotFoundError):
        for line in (root / "etc/group").read_text(errors="replace").splitlines():
            if line.startswith(f"{ACCOUNT}:"):
                return line.split(":")
    return None


def _members(root: Path) -> list[str] | None:
    """Of the group piloc, or None if there is no such group."""
    return group[-1].split(",") if (group := _group(root)) else None


def _is_booted() -> bool:
    """False in a container or a chroot, where systemd is not running."""
    return Path("/run/systemd/system").is_dir()


def _reload() -> list[Step]:
    if not _is_booted():
        return []
    return [
        _run("systemctl", "daemon-reload"),
        _run("udevadm", "control", "--reload"),
        _run("udevadm", "trigger", "--subsystem-match=tty", "--subsystem-match=gpio"),
    ]


def _run(*words: str, why: str = "") -> Step:
    if not shutil.which(words[0]):
        raise InputError(f"there is no {words[0]} here; the service needs a system with systemd and udev")

    def run() -> None:
        done = subprocess.run(words, capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            raise OSError(
                f"`{shlex.join(words)}` failed: {done.stderr.strip()}; fix that, and run this again"
            )

    return Step(f"run      {shlex.join(words)}{why and f', to {why}'}", run)
