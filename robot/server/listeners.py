"""Opens the sockets that the service listens on."""

import os
import socket
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from piloc.address import Address, HostPort, default_socket, is_live
from piloc.errors import InputError
from robot.settings.network import SocketSettings
from robot.util.log import warn

_BACKLOG = 128


@contextmanager
def open_listeners(
    settings: SocketSettings, fall_back: bool = False
) -> Iterator[dict[Address, socket.socket]]:
    """The Unix socket, and then TCP if it is set.

    With `fall_back`, another name is used if another service holds the default socket.
    """
    path = Path(settings.path) if settings.path else default_socket()
    if fall_back and not settings.path and is_live(path):
        warn(f"another service holds {path}, so clients will need --connect to reach this one")
        path = path.with_stem(f"{path.stem}-{os.getpid()}")
    with ExitStack() as stack:
        listeners: dict[Address, socket.socket] = {path: stack.enter_context(_listen_unix(path))}
        if settings.listen:
            listener = stack.enter_context(listen_tcp(HostPort.parse(settings.listen)))
            listeners[HostPort(*listener.getsockname()[:2])] = listener
        yield listeners


@contextmanager
def _listen_unix(path: Path) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            _clear_stale(path)
            listener.bind(str(path))
            path.chmod(0o660)
            listener.listen(_BACKLOG)
            ours = path.lstat()
        except OSError as error:
            raise InputError(
                f"cannot listen on {path}: {error.strerror or error}; "
                "set socket.path to a short path in a folder that you may write to"
            ) from None
        try:
            yield listener
        finally:
            with suppress(OSError):
                if os.path.samestat(path.lstat(), ours):
                    path.unlink()


def _clear_stale(path: Path) -> None:
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(path.lstat().st_mode):
        raise InputError(f"{path} exists and is not a socket; move it, or set socket.path to another name")
    if is_live(path):
        raise InputError(
            f"another service is listening on {path}; stop it, or set socket.path to another name"
        )
    path.unlink()


def listen_tcp(address: HostPort) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family, backlog=_BACKLOG)
    except (OSError, TypeError, ValueError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {address}: {cause}; choose a free port on one of this machine's addresses"
        ) from None
