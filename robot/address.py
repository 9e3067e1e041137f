"""Where the service listens and its clients look."""

from __future__ import annotations

import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from maps.errors import InputError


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
