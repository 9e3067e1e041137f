"""Where the service listens and its clients look."""

from __future__ import annotations

import os
import socket
import stat
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from piloc.errors import InputError

TMP = Path("/tmp")
SYSTEM_SOCKET = Path("/run/piloc/piloc.sock")
"""Where systemd/piloc.service listens. Only the group piloc may enter its folder."""


class HostPort(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> HostPort:
        """Reads `HOST:PORT`, `[IPV6]:PORT` or `PORT`. The default host is 127.0.0.1."""
        host, _, port = text.strip().rpartition(":")
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535):
            raise InputError(f"{text!r} is not an address; write HOST:PORT, such as 127.0.0.1:7447")
        return cls(host.removeprefix("[").removesuffix("]") or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


Address = Path | HostPort


def parse_address(text: str) -> Address:
    """A socket file's path, or a TCP address. Text with a slash is a path."""
    if "/" not in text and (":" in text or text.isdigit()):
        return HostPort.parse(text)
    return Path(text)


def default_socket(make: bool = True) -> Path:
    """The same for all of one user's processes, whether started from a login, cron or systemd."""
    if chosen := os.environ.get("PILOC_SOCKET"):
        return Path(chosen)
    folder = TMP / f"piloc-{os.getuid()}"
    return (private_folder(folder) if make or os.path.lexists(folder) else folder) / "piloc.sock"


def find_socket() -> Path:
    """The socket for a client: $PILOC_SOCKET, else this user's own service, else the system's."""
    own = default_socket(make=False)  # A client must work when /tmp is full.
    # Test the folder: users outside the group can see it too, and systemd removes it on stop.
    if os.environ.get("PILOC_SOCKET") or not SYSTEM_SOCKET.parent.is_dir() or is_live(own):
        return own
    if not os.access(SYSTEM_SOCKET.parent, os.X_OK):
        raise ConnectionError(
            f"{SYSTEM_SOCKET} is for the group piloc (run `sudo adduser $USER piloc`, and log in again)"
        )
    return SYSTEM_SOCKET


def is_live(path: Path) -> bool:
    """Only "connection refused" proves a socket dead. A busy or forbidden one may be alive."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            return False
        except OSError:
            return os.path.lexists(path)
    return True


def private_folder(folder: Path) -> Path:
    """Creates the folder if needed. Anyone could create it in /tmp first, so its owner is checked."""
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise InputError(
            f"{folder} is not a private folder of yours; remove it, or set PILOC_SOCKET to a path"
        )
    return folder
