"""Takes a user through the checks by hand. It runs in turn with the estimator."""

import json
import time

from estimator.calibration.by_hand import Checks, Movement
from estimator.calibration.model import Model
from estimator.readings import Mount, Reading
from piloc.errors import InputError
from piloc.framing import Message
from robot.hardware.mistakes import AT_SOURCE, Changes, assembly_mistakes, tick_mistakes
from robot.settings.sections import Settings

_ABANDONED_S = 120.0
_GOOD_SCALE = 0.15
_RIGHT = {
    "front": "the lidar sees you straight ahead",
    "push": "the lidar moves forwards",
    "turn": "the lidar turns left",
}
_WHEELS_RIGHT = {"push": ", and both wheels count forwards", "turn": ", and so do the wheels"}


class FirstChecks:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._checks = self._fresh()
        self._step, self._began = "", 0.0
        self._movement: Movement | None = None
        self._client: object = None

    def add(self, reading: Reading) -> None:
        if movement := self._movement:
            movement.add(reading)
            if time.monotonic() - self._began > _ABANDONED_S:
                self._movement = None

    def leave(self, client: object) -> None:
        """A check matches every scan a second time, so it ends with its client. Safe from any thread."""
        if client is self._client:
            self._movement = self._client = None

    def begin(self, client: object, step: str) -> None:
        self._step, self._began, self._movement = step, time.monotonic(), Movement(self._settings)
        self._client = client
        if step == "front":
            self._checks = self._fresh()

    def end(self, step: str) -> Message:
        movement, self._movement, checks = self._movement, None, self._checks
        if movement is None or step != self._step:
            raise InputError("that check is not under way; begin it again")
        before = self._problems(checks)[0]
        {"front": checks.stood_in_front, "push": checks.pushed_ahead, "turn": checks.turned_left}[step](
            movement
        )
        problems, changes = self._problems(checks)
        counted = movement.reported is not None and (step, self._settings.wheels.source) != ("turn", "single")
        new = [text for text in problems if text not in before]
        right = _RIGHT[step] + (_WHEELS_RIGHT.get(step, "") if counted else "")
        unchanged = "nothing more is wrong, once the settings below are in place" if problems else right
        return {"right": not problems, "text": "; ".join(new) or unchanged, "settings": _as_toml(changes)}

    def _fresh(self) -> Checks:
        x, y, yaw, upside_down = self._settings.lidar.mount(Mount())
        wheels = self._settings.wheels
        given = Model(x=x, y=y, yaw=yaw, upside_down=upside_down, track=wheels.track or 0.0)
        return Checks(given, signed_counts=wheels.source != "single")

    def _problems(self, checks: Checks) -> tuple[list[str], Changes]:
        model, settings = checks.model, self._settings
        miscounts = tick_mistakes(model, settings)
        found = assembly_mistakes(model, checks.given, settings) + miscounts
        texts = [each.what if each.cure else f"{each.what}: {AT_SOURCE}" for each in found]
        if not miscounts and abs(model.scale - 1) > _GOOD_SCALE:
            texts.append(
                f"the wheels report {1 / model.scale:.2f} m for each metre: check their radius and ticks"
            )
        return texts, {name: value for each in found for name, value in each.cure.items()}


def _as_toml(changes: Changes) -> str:
    sections: dict[str, list[str]] = {}
    for name, value in changes.items():
        section, _, key = name.partition(".")
        sections.setdefault(section, [f"[{section}]"]).append(f"{key} = {json.dumps(value)}")
    return "\n\n".join(map("\n".join, sections.values()))
