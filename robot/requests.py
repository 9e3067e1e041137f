"""The commands that clients send: their arguments, and the way from a message to its reply."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Annotated, Any

import msgspec

from maps.errors import InputError
from robot.access import right_needed
from robot.connection import Connection
from robot.protocol import MAX_ID_LENGTH, TOPICS, Message, is_id
from robot.schema import suggestion
from robot.server import Server
from robot.terminal import warn

# Bounds also keep NaN and infinity out.
Number = Annotated[float, msgspec.Meta(ge=-1e9, le=1e9)]
Name = Annotated[str, msgspec.Meta(max_length=255)]


class Request(msgspec.Struct, frozen=True):
    """A command's arguments. Keys that it does not know are ignored."""


class Subscribe(Request, frozen=True):
    topics: list[Name]

    def __post_init__(self) -> None:
        for topic in self.topics:
            if topic not in (*TOPICS, "pose"):
                hint = suggestion(topic, TOPICS) or f"; the topics are {', '.join(TOPICS)}"
                raise ValueError(f"there is no topic {topic!r}{hint}")


class SetPose(Request, frozen=True):
    x: Number
    y: Number
    theta: Number


class LoadMap(Request, frozen=True):
    name: Name
    initial: tuple[Number, Number, Number] | None = None


class DownloadMap(Request, frozen=True):
    name: Name


class StartMapping(Request, frozen=True):
    extend: bool = False


class SaveMap(Request, frozen=True):
    name: Name
    overwrite: bool = False
    keep_mapping: bool = False


class Drive(Request, frozen=True):
    v: Number
    omega: Number


class WheelPose(Request, frozen=True):
    x: Number
    y: Number
    theta: Number
    age: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0


Action = Callable[[Connection, Any], Future[Any] | None]
"""Runs on the server's thread, so it returns a future for whatever takes time. It refuses by InputError.

The future's result, if any, is more keys for the reply.
"""


class Dispatcher:
    """Gives every message exactly one reply."""

    def __init__(self, server: Server, commands: Mapping[str, tuple[type[Request], Action]]) -> None:
        self._server = server
        self._commands = commands

    def __call__(self, connection: Connection, message: Message) -> None:
        identity = message.get("id")
        if not (identity is None or is_id(identity)):
            complaint = f"id must be a number, or text of at most {MAX_ID_LENGTH} characters"
            self._answer(connection, None, InputError(complaint))
            return
        try:
            outcome = self._start(connection, message)
        except Exception as error:
            self._answer(connection, identity, error)
            return
        if outcome is None:
            self._answer(connection, identity, None)
        else:
            outcome.add_done_callback(
                lambda done: self._answer(connection, identity, done.exception() or done.result())
            )

    def _start(self, connection: Connection, message: Message) -> Future[Any] | None:
        name = message.get("type")
        if not isinstance(name, str):
            raise InputError(f"a message needs a type, one of {', '.join(self._commands)}")
        if name not in self._commands:
            hint = suggestion(name, self._commands) or f"; the commands are {', '.join(self._commands)}"
            raise InputError(f"there is no command {name[:40]!r}{hint}")
        if connection.right < right_needed(name):
            raise InputError(f"{name} needs the control token, and yours is for viewing")
        arguments, action = self._commands[name]
        try:
            request = msgspec.convert(message, arguments)
        except msgspec.ValidationError as error:
            raise InputError(f"{name}: {error}") from None
        return action(connection, request)

    def _answer(self, connection: Connection, identity: Any, outcome: BaseException | Message | None) -> None:
        error, more = (outcome, {}) if isinstance(outcome, BaseException) else (None, outcome or {})
        reply = {"type": "reply", "id": identity, "ok": error is None, **more}
        if isinstance(error, InputError):
            reply["error"] = str(error)
        elif error is not None:
            warn(f"a command failed:\n{''.join(traceback.format_exception(error))}")
            reply["error"] = "the command failed inside piloc; the service's log says why"
        self._server.reply(connection, reply)
