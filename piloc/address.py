"""Where the service listens and its clients look."""

from __future__ import annotations

import os
import socket
import stat
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from piloc.errors import InputError

SYSTEM_SOCKET = Path("/run/piloc/piloc.sock")
"""Where systemd/piloc.service listens. Only the group piloc may enter its folder."""


class HostPort(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> HostPort:
        """Reads `HOST:PORT`, `[IPV6]:PORT` or `PORT`. With no host it is the loopback."""
        host, _, port = text.strip().rpartition(":")
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535):
            raise InputError(f"{text!r} is not an address; write HOST:PORT, such as 127.0.0.1:7447")
        return cls(host.removeprefix("[").removesuffix("]") or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


Address = Path | HostPort


def parse_address(text: str) -> Address:
    """A socket file's path, or a TCP address. Whatever has a slash is a path."""
    if "/" not in text and (":" in text or text.isdigit()):
        return HostPort.parse(text)
    return Path(text)


def default_socket() -> Path:
    """The same for every process of one user, whether it began in a login, in cron or under systemd."""
    if chosen := os.environ.get("PILOC_SOCKET"):
        return Path(chosen)
    return private_folder(Path(f"/tmp/piloc-{os.getuid()}")) / "piloc.sock"


def find_socket() -> Path:
    """Where a client looks: $PILOC_SOCKET, else a service of this user's own, else the system's."""
    own = default_socket()
    # The folder is what shows, even to those outside the group, and systemd removes it at a stop.
    if os.environ.get("PILOC_SOCKET") or not SYSTEM_SOCKET.parent.is_dir() or is_live(own):
        return own
    if not os.access(SYSTEM_SOCKET.parent, os.X_OK):
        raise ConnectionError(
            f"{SYSTEM_SOCKET} is for the group piloc (run `sudo adduser $USER piloc`, and log in again)"
        )
    return SYSTEM_SOCKET


def is_live(path: Path) -> bool:
    """Only a plain refusal shows that a socket is dead. One that is busy or forbidden may well be alive."""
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
    """Makes the folder if need be. Anyone can make one in /tmp first, so its owner is checked."""
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise InputError(
            f"{folder} is not a private folder of yours; remove it, or set PILOC_SOCKET to a path"
        )
    return folder
