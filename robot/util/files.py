"""Writing secrets, and keeping a command from overwriting what it reads."""

import itertools
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from maps.support.atomic import atomic_write
from piloc.errors import InputError
from robot.util.log import warn


def write_secret(path: Path, text: str, mode: int = 0o600, owner: int = -1, group: int = -1) -> None:
    """Other users can never open it. For programs of one thread, since the umask is the whole process's."""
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


def refuse_to_overwrite(option: str, outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    """`option` is what the user wrote, such as `--out poses.csv`. Links are followed."""
    for output, source in itertools.product(outputs, inputs):
        with suppress(OSError):  # A missing or forbidden file is reported when it is opened.
            if source and output.samefile(source):
                raise InputError(f"{option} would overwrite the input {source}; choose another name")


def own_folder(variable: str, in_home: str) -> Path | None:
    """piloc's folder in an XDG one. None for a user with no home, as systemd's DynamicUser may be."""
    with suppress(RuntimeError):
        return Path(os.environ.get(variable) or Path.home() / in_home, "piloc")
    return None
