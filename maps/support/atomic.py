"""Writing a file so that a crash, a full disk or a power cut leaves the old one whole."""

from __future__ import annotations

import errno
import fcntl
import glob
import os
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from maps.support.text import PathLike
from piloc.errors import InputError

# These stand for an open descriptor, even when the shell has pointed it at a regular file.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


Opener = Callable[[PathLike], BinaryIO]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` when the block ends without an error."""
    with atomic_files() as open_file:
        yield open_file(path)


@contextmanager
def atomic_files() -> Iterator[Opener]:
    """Files that take their places, in the order of their opening, once all of them are on the disk.

    A link is followed, and an existing file's permissions are kept. Pipes and devices, which cannot be
    replaced, are written directly.
    """
    parts: list[tuple[PathLike, Path, Path, BinaryIO]] = []
    newest: PathLike = ""

    def open_file(path: PathLike) -> BinaryIO:
        nonlocal newest
        newest, mode = path, _replaceable_mode(path)
        with _as_input_error(path):
            if is_stream(path):
                return held.enter_context(Path(path).open("ab"))
            part, file = held.enter_context(part_file(target := Path(path).resolve()))
        if mode is not None:
            with suppress(OSError):  # a FAT memory stick has no permissions
                os.fchmod(file.fileno(), stat.S_IMODE(mode))
        parts.append((path, target, part, file))
        return file

    try:
        with ExitStack() as held:
            yield open_file
            for *_, file in parts:
                file.flush()
                os.fsync(file.fileno())
            for path, target, part, _ in parts:
                with _as_input_error(path):
                    part.replace(target)
                sync_folder(target.parent)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise InputError(f"{newest}: cannot be written ({error.strerror}); free some space") from None


def is_read_only(path: PathLike) -> bool:
    """By its owner's wish. Another user's file, as `sudo cp` leaves, can be replaced in our own folder."""
    return not os.access(path, os.W_OK) and not Path(path).stat().st_mode & stat.S_IWUSR


def is_stream(path: PathLike) -> bool:
    """Whether it is a pipe, a device or anything else that is there and is not a regular file."""
    with _as_input_error(path):
        mode = _mode(path)
    return os.fspath(path).startswith(_DESCRIPTORS) or (mode is not None and not stat.S_ISREG(mode))


def _mode(path: PathLike) -> int | None:
    try:
        return Path(path).stat().st_mode
    except FileNotFoundError:
        return None


def _replaceable_mode(path: PathLike) -> int | None:
    with _as_input_error(path):
        mode = _mode(path)
    if mode is not None and stat.S_ISDIR(mode):
        raise InputError(f"{path}: this is a folder; name a file in it")
    if mode is not None and stat.S_ISREG(mode) and is_read_only(path):
        raise InputError(f"{path}: the file is read-only; choose another name, or make it writable")
    return mode


def remove_stale_parts(target: Path) -> None:
    """Those that a killed writer left. A live writer locks its file just after making it."""
    for old in glob.glob(glob.escape(f"{target.parent}/.{target.name[:50]}") + ".????????.part"):  # noqa: PTH207
        with suppress(OSError), Path(old).open("rb") as file:
            if file.read(1) or abs(time.time() - os.fstat(file.fileno()).st_mtime) > 60:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                Path(old).unlink()


@contextmanager
def part_file(target: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """A hidden file beside `target`, which is removed at the end."""
    remove_stale_parts(target)
    part = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part")
    with part.open("xb") as new:
        try:
            with suppress(OSError):
                fcntl.flock(new, fcntl.LOCK_EX)
            yield part, new
        finally:
            part.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Makes a rename last through a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _as_input_error(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no folder {Path(path).parent}; create it first") from None
    except OSError as error:
        fix = "free some space" if error.errno in _NO_ROOM else "choose another place"
        raise InputError(f"{path}: cannot be written ({error.strerror}); {fix}") from None
