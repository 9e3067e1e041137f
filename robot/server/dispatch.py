"""Runs a client's command, and sends the reply."""

import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

import msgspec

from piloc.errors import InputError
from piloc.framing import MAX_ID_LENGTH, Message, is_id
from robot.server.commands import Request
from robot.server.connection import Connection
from robot.server.server import Server
from robot.server.tokens import check_right
from robot.settings.validate import suggestion
from robot.util.log import warn

Action = Callable[[Connection, Any], Future[Any] | None]
"""Runs on the server's thread, so it returns a future for slow work. It raises InputError to refuse.

The future's result, if any, is more keys for the reply.
"""


class Dispatcher:
    """Gives every message exactly one reply."""

    def __init__(self, server: Server, commands: Mapping[str, tuple[type[Request], Action]]) -> None:
        self._server = server
        self._commands = commands

    def __call__(self, connection: Connection, message: Message) -> None:
        reply_id = message.get("id")
        if not (reply_id is None or is_id(reply_id)):
            problem = f"id must be a number, or text of at most {MAX_ID_LENGTH} characters"
            self._answer(connection, None, InputError(problem))
            return
        try:
            outcome = self._start(connection, message)
        except Exception as error:
            self._answer(connection, reply_id, error)
            return
        if outcome is None:
            self._answer(connection, reply_id, None)
        else:
            outcome.add_done_callback(
                lambda done: self._answer(connection, reply_id, done.exception() or done.result())
            )

    def _start(self, connection: Connection, message: Message) -> Future[Any] | None:
        name = message.get("type")
        if not isinstance(name, str):
            raise InputError(f"a message needs a type, one of {', '.join(self._commands)}")
        if name not in self._commands:
            hint = suggestion(name, self._commands) or f"; the commands are {', '.join(self._commands)}"
            raise InputError(f"there is no command {name[:40]!r}{hint}")
        check_right(connection.right, name)
        arguments, action = self._commands[name]
        try:
            request = msgspec.convert(message, arguments)
        except msgspec.ValidationError as error:
            raise InputError(f"{name}: {error}") from None
        return action(connection, request)

    def _answer(self, connection: Connection, reply_id: Any, outcome: BaseException | Message | None) -> None:
        error, more = (outcome, {}) if isinstance(outcome, BaseException) else (None, outcome or {})
        reply = {"type": "reply", "id": reply_id, "ok": error is None, **more}
        if isinstance(error, InputError):
            reply["error"] = str(error)
        elif error is not None:
            warn(f"a command failed:\n{''.join(traceback.format_exception(error))}")
            reply["error"] = "the command failed inside piloc; the service's log says why"
        self._server.reply(connection, reply)
