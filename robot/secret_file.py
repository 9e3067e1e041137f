"""Writes a file that other users cannot open, even for a moment."""

from __future__ import annotations

import os
from pathlib import Path

from maps.atomic import atomic_write
from robot.terminal import warn


def write_secret(path: Path, text: str, mode: int = 0o600, owner: int = -1, group: int = -1) -> None:
    """For programs of one thread, since the umask belongs to the whole process."""
    umask = os.umask(0o077)
    try:
        with atomic_write(path) as file:
            try:
                os.fchown(file.fileno(), owner, group)
            except OSError as error:
                mode &= 0o700
                warn(f"{path} is for you alone, as its group cannot be set ({error.strerror}); use sudo")
            os.fchmod(file.fileno(), mode)
            file.write(text.encode())
    finally:
        os.umask(umask)
