"""Serves the files of page/ (`/` is index.html), and relays the WebSocket at `/ws` to the service.

The WebSocket carries the messages and commands of docs/protocol.md as JSON text. Binary values (`cells`,
`ranges`, `zip` and the like) are base64 in both directions, and NaN and infinity are null. In addition:

→ {"type": "auth", "token": TEXT or null}    must come first; the page's address ends in `#token=TEXT`
← {"type": "welcome", "right": "view" or "control", "kidnap": BOOL}
← {"type": "service", "up": BOOL, "error": TEXT}    next, and whenever the service goes or comes back
← {"type": "tick", "stamp": NUMBER}    five times a second
→ {"type": "drive", "v": V, "omega": W, "stamp": the last tick's}    refused if that is over 0.6 s old
← {"type": "error", "error": TEXT}    before a close: 4401 wants another token, 1013 is busy, 1008 a limit

Every topic is subscribed to already. Poses, scans and particles are throttled. There is no inline script
or style, by the content security policy, and blob: and data: are for images only.
"""

import asyncio
import logging
import socket
import threading
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any, Self

import msgspec
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.http11 import Request, Response

from piloc.address import HostPort
from piloc.errors import InputError
from piloc.framing import MAX_LARGE_BYTES, SEND_BUFFER_BYTES, ProtocolError
from robot.monitor.origin_check import OriginCheck, local_name
from robot.monitor.page_session import PageSession, parse
from robot.monitor.static import StaticFiles, error_response
from robot.server.auth import TokenCheck, TooSoon, first_to_drop
from robot.server.listeners import listen_tcp
from robot.server.tls import server_tls
from robot.server.tokens import Right, needs_token
from robot.settings.sections import Settings
from robot.util.log import warn

MAX_CONNECTIONS = 256
"""Including those that fetch files or have not yet sent a token."""
AUTH_TIMEOUT_S = 10.0
"""The timeout for the HTTP request, and again for the first message."""
WRONG_TOKEN = 4401

_CLOSING_S = 1.0
# The library's log can quote frames, and so tokens. This one is outside the tree that others configure.
_SILENT = logging.Logger("monitor", logging.CRITICAL + 1)


class Monitor:
    """Listens once created. `service` is the socket's file, or None to look for it as clients do.

    With `fall_back`, a free port is used if the configured one is taken.
    With `require_token`, even this machine's own users must send one.
    """

    def __init__(
        self,
        settings: Settings,
        service: Path | None,
        *,
        kidnap: bool = False,
        fall_back: bool = False,
        require_token: bool = False,
    ) -> None:
        self._service, self._kidnap = service, kidnap
        # Each page is a local client of the service, and those that only watch must leave it some places.
        most, watching = settings.monitor.max_viewers, max(settings.socket.max_clients // 2, 1)
        self._places = {Right.CONTROL: most, Right.VIEW: min(most, watching)}
        self._pages: Counter[Right] = Counter()
        self._links: set[ServerConnection] = set()
        self._unauthenticated: dict[ServerConnection, str] = {}  # with their hosts
        self._page = StaticFiles()
        self._stopping = threading.Event()
        wanted = HostPort.parse(settings.monitor.listen)
        # A name that was added is a proxy's, if this listens on the loopback.
        exposed = needs_token(wanted.host) or bool(settings.monitor.hosts)
        self._tokens = TokenCheck(settings.access) if exposed or require_token else None
        self._tls = server_tls(settings.access)
        self._origin = OriginCheck(exposed, (wanted.host, *settings.monitor.hosts), bool(self._tls))
        self._listener = _listen(wanted, fall_back)
        host, port = self._listener.getsockname()[:2]
        shown = HostPort(local_name() if host in ("0.0.0.0", "::") else host, port)
        self.url = f"{'https' if self._tls else 'http'}://{shown}/"
        if needs_token(host) and not self._tls:
            warn("without TLS, whoever can listen in on the network can read the page's token")

    def url_hint(self) -> str:
        """The page's address, for the user. It never holds a token, since it goes into logs."""
        return f"{self.url}#token=TOKEN, with a token from `piloc token`" if self._tokens else self.url

    def run(self) -> None:
        """Serves until `stop`."""
        with self._listener:
            asyncio.run(self._serve())

    def stop(self) -> None:
        """Safe from any thread."""
        self._stopping.set()

    @contextmanager
    def in_background(self) -> Iterator[Self]:
        thread = threading.Thread(target=self.run, name="monitor", daemon=True)
        thread.start()
        try:
            yield self
        finally:
            self.stop()
            thread.join()

    async def _serve(self) -> None:
        async with serve(
            self._handle,
            sock=self._listener,
            ssl=self._tls,
            create_connection=_counted(self._links, self._unauthenticated),
            process_request=self._route,
            compression=None,
            server_header=None,
            max_size=MAX_LARGE_BYTES,
            open_timeout=AUTH_TIMEOUT_S,
            close_timeout=_CLOSING_S,
            logger=_SILENT,
        ):
            await asyncio.to_thread(self._stopping.wait)
            # A clean close would wait for the slowest peer, and the page reconnects either way.
            for link in list(self._links):
                link.transport.abort()

    def _route(self, link: ServerConnection, request: Request) -> Response | None:
        # A header that is given twice matches nothing.
        host, origin = (",".join(request.headers.get_all(name)) for name in ("Host", "Origin"))
        if not self._origin.knows(host):
            return error_response(
                HTTPStatus.FORBIDDEN, "Use the robot's address, or add this name to monitor.hosts."
            )
        path = request.path.partition("?")[0]
        if path != "/ws":
            return self._page.get(path)
        if not self._origin.is_own_page(origin, host):
            return error_response(HTTPStatus.FORBIDDEN, "Only the monitor's own page may connect.")
        return None

    async def _handle(self, link: ServerConnection) -> None:
        try:
            right = await self._authenticate(link)
            if right is Right.NONE:
                await _reject(link, WRONG_TOKEN, "this robot needs a token, and that is not one of its own")
            elif self._pages[right] >= self._places[right]:
                reason = f"{self._pages[right]} such pages are open; close one, or raise monitor.max_viewers"
                await _reject(link, CloseCode.TRY_AGAIN_LATER, reason)
            else:
                await self._run_session(link, right)
        except ProtocolError as error:
            code = CloseCode.TRY_AGAIN_LATER if isinstance(error, TooSoon) else CloseCode.POLICY_VIOLATION
            await _reject(link, code, str(error))
        except (ConnectionClosed, TimeoutError):
            link.transport.abort()
        except Exception:
            warn(f"a page's connection failed:\n{traceback.format_exc()}")
            link.transport.abort()

    async def _authenticate(self, link: ServerConnection) -> Right:
        async with asyncio.timeout(AUTH_TIMEOUT_S):
            first = parse(await link.recv())
        if first.get("type") != "auth":
            raise ProtocolError("the first message must be auth")
        if self._tokens is None:
            return Right.CONTROL
        return self._tokens.right_of(first.get("token"), self._unauthenticated.get(link, ""))

    async def _run_session(self, link: ServerConnection, right: Right) -> None:
        self._pages[right] += 1
        self._unauthenticated.pop(link, None)
        try:
            welcome = {"type": "welcome", "right": right.name.lower(), "kidnap": self._kidnap}
            await PageSession(link, right, self._service).run(welcome)
        finally:
            self._pages[right] -= 1


def _listen(address: HostPort, fall_back: bool) -> socket.socket:
    try:
        listener = listen_tcp(address)
    except InputError:
        if not fall_back:
            raise
        listener = listen_tcp(address._replace(port=0))
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
    return listener


def _counted(links: set[ServerConnection], pending: dict[ServerConnection, str]) -> type[ServerConnection]:
    class Counted(ServerConnection):
        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            # asyncio sets this only on sockets that were made naming their protocol.
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            links.add(self)
            pending[self] = (transport.get_extra_info("peername") or [""])[0]
            if len(links) > MAX_CONNECTIONS:
                del pending[surplus := first_to_drop(pending)]
                surplus.transport.abort()

        def connection_lost(self, exc: Exception | None) -> None:
            links.discard(self)
            pending.pop(self, None)
            super().connection_lost(exc)

    return Counted


async def _reject(link: ServerConnection, code: int, reason: str) -> None:
    with suppress(ConnectionClosed, TimeoutError):
        async with asyncio.timeout(_CLOSING_S):
            await link.send(msgspec.json.encode({"type": "error", "error": reason}), text=True)
            await link.close(code)
    link.transport.abort()
