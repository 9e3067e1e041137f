"""What is shown: two rows of state, the picture, and rows for messages and the keys."""

import math
import textwrap

from estimator.geometry import Pose
from maps.grid import OccupancyGrid
from piloc.framing import Message
from robot.map_view import MapView
from robot.teleop.controls import Controls
from robot.teleop.painter import Frame, Line
from robot.teleop.picture import SCALES, Dots, View, draw, ground
from robot.teleop.throttle import GEARS

_GOOD, _WARNING, _BAD, _ASKING, _QUIET = "30;42", "30;43", "97;41", "30;46", "2"
_ZOOMS = {"+": -1, "=": -1, "-": 1, "_": 1}
_KEYS = f"Arrows/WASD drive  Space stop  1-{len(GEARS)} speed  +/- zoom  F fit  Q quit"
_MODE_KEYS = {
    "idle": "M start a map",
    "localizing": "M start a new map  E extend this map",
    "mapping": "Enter save the map  X discard it",
}
_TEXT_ROWS = 6


class Screen:
    def __init__(self, braille: bool) -> None:
        self._braille = braille
        self._newest: dict[str, Message] = {}
        self._map = MapView()
        self._view = View(0.0, 0.0, 0.07, 1, 1)
        self._fits = False
        self._known: OccupancyGrid | None = None
        self._ground: tuple[View, tuple[Dots, Dots]] | None = None

    def apply(self, message: Message) -> None:
        if message["type"] in ("pose", "scan", "health"):
            self._newest[message["type"]] = message
        elif self._map.apply(message):
            self._ground = self._known = None
            if message["type"] == "map":
                self._newest.pop("scan", None)

    def press(self, key: str) -> bool:
        """True if it is one of the picture's keys."""
        if key in _ZOOMS:
            step = min(max(SCALES.index(self._view.scale) + _ZOOMS[key], 0), len(SCALES) - 1)
            self._view, self._fits = self._view._replace(scale=SCALES[step]), False
        elif key in ("f", "F"):
            self._fits = not self._fits
        else:
            return False
        return True

    def frame(self, controls: Controls, alarm: str, columns: int, rows: int) -> Frame:
        message = self._newest.get("pose", {})
        pose = None if message.get("x") is None else Pose(message["x"], message["y"], message["theta"])
        notice = self._notice(controls, alarm)
        parts = textwrap.wrap(notice.text, columns)[:4]
        notices = [Line(part, notice.colour) for part in parts]
        notices += [Line("")] * (2 - len(notices))
        if controls.name is not None:
            notices[1:] = [*notices[1 : len(parts)], Line(f"Name: {controls.name}_"[-columns:], _ASKING)]
        keys = [Line(_MODE_KEYS.get(controls.mode, ""), _QUIET), Line(_KEYS, _QUIET)]
        if (height := rows - _TEXT_ROWS) < 1:
            words = [self._status(controls, pose), *(row for row in notices + keys if row.text)]
            return [*words[:rows]]
        view = self._aim(pose, columns, height)
        if self._ground is None or self._ground[0] != view:
            self._ground = view, ground(view, self._map.grid)
        picture = draw(view, self._ground[1], self._newest.get("scan"), pose, self._braille)
        # A long message covers the bottom of the picture, so that the picture does not move.
        below = [*notices, *keys]
        head = [self._status(controls, pose), self._gauges(controls)]
        frame: Frame = [*head, *picture[: max(rows - 2 - len(below), 0)], *below]
        return frame[:rows]

    def _aim(self, pose: Pose | None, columns: int, rows: int) -> View:
        view, grid = self._view._replace(columns=columns, rows=rows), self._map.grid
        if grid and self._fits:
            self._known = self._known or grid.cropped()
            self._view = view.holding(self._known)
        else:
            self._view = view.following(pose) if pose else view
        return self._view

    def _status(self, controls: Controls, pose: Pose | None) -> Line:
        message = self._newest.get("pose", {})
        words = [controls.mode.upper(), (self._map.name or "")[:20]]
        if controls.mode != "idle":
            words.append(message["status"])
        if pose:
            words.append(f"x {pose.x:.2f} m  y {pose.y:.2f} m  {round(math.degrees(pose.theta))} deg")
            words.append(f"fit {message['fit']:.0%}")
        colour = _GOOD if message.get("status") == "tracking" else _WARNING
        return Line(" " + "  ".join(filter(None, words)), colour)

    def _gauges(self, controls: Controls) -> Line:
        gear, (v, omega) = controls.throttle.gear, controls.speeds
        ways = {"forward": v > 0, "back": v < 0, "left": omega > 0, "right": omega < 0, "stopped": True}
        way = next(way for way, chosen in ways.items() if chosen)
        speed = "speed {}: {:g} m/s, {:g} rad/s".format(gear + 1, *GEARS[gear])
        width = 2 * self._view.columns * self._view.scale
        return Line(f" {way:8} {speed}   view {width:.0f} m wide{', whole map' * self._fits}")

    def _notice(self, controls: Controls, alarm: str) -> Line:
        health = self._newest.get("health", {})
        mapping = (controls.mode == "mapping" and health.get("mapping")) or {}
        if controls.question:
            return Line(f"{controls.question.text} (y/n)", _ASKING)
        if controls.name is not None:
            return Line(controls.notice or "Enter saves the map under this name, and Escape goes back.")
        if alarm:
            return Line(alarm, _BAD)
        if saving := mapping.get("saving"):
            return Line(f"Saving {saving['name']}: {saving['progress']:.0%}", _ASKING)
        parts = {**health.get("devices", {}), "motors": health.get("motors") or {}}
        faults = [f"{name}: {part['error']}" for name, part in parts.items() if part.get("error")]
        if health.get("motors", {}).get("held"):
            faults.append("The robot is on hold. Run `piloc release` to drive.")
        if reason := mapping.get("recording", {}).get("reason"):
            faults.append(f"This drive is not being recorded: {reason}")
        if mapping.get("full"):
            faults.append("The map has reached mapping.max_memory and stopped growing. Save it.")
        if faults:
            return Line(" ".join(filter(None, [controls.notice, faults[0]])), _BAD)
        if controls.mode == "idle":
            return Line(controls.notice or "There is no map yet. Press M, and drive around.")
        return Line(controls.notice or self._newest["pose"]["reason"])
