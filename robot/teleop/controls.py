"""What the keys do to the robot and its map."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from piloc.follower import Follower
from piloc.framing import Message
from robot.service.drive_control import LEASE_S
from robot.teleop.keys import PASTED
from robot.teleop.throttle import DIRECTIONS, GEARS, Throttle

_DRIVE_PERIOD_S = 0.1
_LONGEST_NAME = 60
_GEAR_KEYS = {str(gear + 1): gear for gear in range(len(GEARS))}


class Question(NamedTuple):
    text: str
    if_yes: Callable[[], None]


class Controls:
    def __init__(self, service: Follower) -> None:
        self.throttle = Throttle()
        self.mode = "idle"
        self.notice = ""
        self.question: Question | None = None
        self.name: str | None = None
        """What has been typed of a map's name, while one is asked for."""
        self.speeds = (0.0, 0.0)
        self._service = service
        self._drove = -math.inf

    @property
    def is_asking(self) -> bool:
        return self.question is not None or self.name is not None

    def press(self, key: str, now: float, together: int, may_drive: bool) -> None:
        if self.question:
            self._answer(self.question, key.lower())
        elif self.name is not None:
            self._type(self.name, key)
        elif (key := key.lower()) in DIRECTIONS:
            if may_drive:
                if self.speeds == (0, 0) and not self._service.awaits("save_map"):
                    self.notice = ""
                self.throttle.press(key, now, together)
        elif key in _GEAR_KEYS:
            self.throttle.gear = _GEAR_KEYS[key]
        elif key == " ":
            self._stop()
        else:
            self.throttle.release()
            self._choose(key)

    def steer(self, now: float) -> None:
        """Only one `drive` is ever on its way, so that none can queue up and be obeyed late."""
        speeds = self.throttle.speeds(now)
        due = speeds != self.speeds or (any(speeds) and now - self._drove >= _DRIVE_PERIOD_S)
        if due and not self._service.awaits("drive"):
            self.speeds, self._drove = speeds, now
            self._service.send("drive", self._show_refusal, v=speeds[0], omega=speeds[1])

    def let_go(self, now: float) -> None:
        """Stops at once, unless this terminal was only watching another drive."""
        self.throttle.release()
        if any(self.speeds) or now - self._drove < LEASE_S:
            self._stop()

    def _stop(self) -> None:
        self.throttle.release()
        if self._drove > -math.inf or not self._service.awaits("stop"):
            self._service.send("stop")
        self.speeds, self._drove = (0.0, 0.0), -math.inf

    def _choose(self, key: str) -> None:
        if key in ("m", "e") and self.mode == "mapping":
            self.notice = "A map is being made. Enter saves it, and X discards it."
        elif key in ("m", "e"):
            extend = key == "e"
            start = Question(
                "Add to this map?" if extend else "Leave this map, and start a new one?",
                lambda: self._send("start_mapping", "Mapping. Drive, then press Enter.", extend=extend),
            )
            if self.mode == "idle":
                start.if_yes()
            else:
                self.question = start
        elif key in ("enter", "x") and self.mode != "mapping":
            self.notice = "No map is being made. M starts one."
        elif key in ("enter", "x") and self._service.awaits("save_map"):
            self.notice = "The map is still being saved."
        elif key == "enter":
            self.name, self.notice = "", ""
        elif key == "x":
            self.question = Question("Discard this map?", lambda: self._send("discard_map", "Discarded."))

    def _answer(self, question: Question, key: str) -> None:
        if key in ("y", "n", "escape", " "):
            self.question, self.notice = None, ""
        if key == "y":
            question.if_yes()
        elif key == " ":
            self._stop()

    def _type(self, name: str, key: str) -> None:
        if key == "escape":
            self.name, self.notice = None, ""
        elif key == "backspace":
            self.name = name[:-1]
        elif key == "\x15":  # Ctrl-U
            self.name = ""
        elif key == "enter":
            if name.strip():
                self._save(name.strip(), overwrite=False)
        elif len(key := key.removeprefix(PASTED)) == 1 and key.isprintable():
            self.name = (name + key)[:_LONGEST_NAME]

    def _save(self, name: str, overwrite: bool) -> None:
        def listed(reply: Message, error: str) -> None:
            taken = {other.casefold() for other in reply.get("maps", ())}
            self.throttle.release()
            if not overwrite and taken & {name.casefold(), name.casefold().removesuffix(".yaml")}:
                self.notice = ""
                self.question = Question(f"Overwrite the map {name}?", lambda: self._save(name, True))
            else:
                self.notice, self.name = error, name

        def saved(reply: Message) -> None:
            if reply["ok"]:
                verdict = reply.get("verdict")
                doubt = f" But {verdict['summary']}." if verdict and not verdict["good"] else ""
                self.notice = f"Saved {reply['name']}.{doubt}"
            else:
                self._service.send("list_maps", lambda maps: listed(maps, reply["error"]))

        self.name, self.notice = None, f"Saving {name}."
        self._service.send("save_map", saved, name=name, overwrite=overwrite)

    def _send(self, kind: str, done: str, **arguments: Any) -> None:
        def show_reply(reply: Message) -> None:
            self.notice = done if reply["ok"] else reply["error"]

        if not self._service.awaits(kind):
            self._service.send(kind, show_reply, **arguments)

    def _show_refusal(self, reply: Message) -> None:
        if not reply["ok"]:
            self.notice = reply["error"].replace("send zero speeds", "let go of the key")
