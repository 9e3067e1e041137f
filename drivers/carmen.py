"""CARMEN logs: one message a line, each ending with a time stamp, a host and the logger's stamp."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from drivers.mistakes import RangeCheck
from drivers.skipped import Skipped
from estimator.geometry import Floats, Pose
from estimator.readings import MAX_BEAMS, Mount, Odometry, Reading, Scan
from maps.support.text import quoted
from piloc.errors import InputError

FLASER_MAX_RANGE = 50.0
"""FLASER states no limit, and its lasers write 50, 51.2 or about 81.9 for "no return"."""

_HEAD_LINES = 2000
_MAX_HEAD_CHARS = 4_000_000
_MAX_COORDINATE = 1e9
_MAX_STAMP = 1e12
_LASERS = ("FLASER", "ROBOTLASER1")
_USED = (*_LASERS, "ODOM", "PARAM")
_KNOWN = (*_USED, "SYNC", "TRUEPOS", "RLASER", "RAWLASER1", "RAWLASER2", "ROBOTLASER2")
_MOUNT_PARAMS = {
    "robot_frontlaser_offset": "x",
    "robot_frontlaser_side_offset": "y",
    "robot_frontlaser_angular_offset": "yaw",
}
_RANGE_PARAM, _STEP_PARAM = "robot_front_laser_max", "laser_front_laser_resolution"
_STEP_DEGREES = {180: 1.0, 181: 1.0, 360: 0.5, 361: 0.5}

_decode_floats = msgspec.json.Decoder(list[float]).decode


class CarmenReader:
    """The readings in a log's lines, in file order. Text that is not a log is refused on construction."""

    def __init__(self, lines: Iterator[str], name: str, warnings: list[str]) -> None:
        self._lines, self._name, self._warnings = lines, name, warnings
        self._mount, self._units = Mount(), RangeCheck(name, warnings)
        self._measured_mount: Mount | None = None
        self._max_range = FLASER_MAX_RANGE
        self._step_degrees: float | None = None
        self._head: list[str] = []
        self._laser = self._read_head()

    def __iter__(self) -> Iterator[Reading]:
        parsers: dict[str, Callable[[str], Reading | None]] = {
            "FLASER": self._flaser,
            "ROBOTLASER1": self._robotlaser,
            "ODOM": _odometry,
            "PARAM": self._parameter,
        }
        scans = repeats = 0
        skipped = Skipped(self._name, "lines")
        for number, line in enumerate(self._all_lines(), 1):
            kind, rest = _split(line)
            if kind in _LASERS:
                self._laser = self._laser or kind
                if kind != self._laser:
                    repeats += 1
                    continue
            try:
                if parse := parsers.get(kind):
                    reading = parse(rest)
                elif line[-1] != "\n" and kind and any(used.startswith(kind) for used in _USED):
                    raise ValueError
                else:
                    continue
            except ValueError as error:
                if line[-1] != "\n":
                    self._warnings.append(f"{self._name}: cut off in line {number}; used up to there")
                    break
                if kind == "PARAM":  # Every scan after it would be wrong.
                    raise InputError(f"{self._name}, line {number}: PARAM {error}; fix that line") from None
                skipped.add(f"line {number}: {kind} {error}")
                continue
            if reading is not None:
                skipped.good += 1
                scans += kind == self._laser
                yield reading
        skipped.finish(self._warnings)
        if not scans:
            raise self._no_scans()
        if repeats > scans + 1:
            self._warnings.append(
                f"{self._name}: used its {scans:,} {self._laser} scans, and not {repeats:,} of the other kind"
            )

    def _all_lines(self) -> Iterator[str]:
        self._head.reverse()
        while self._head:
            yield self._head.pop()
        yield from self._lines

    def _read_head(self) -> str:
        """Reads ahead to choose the kind of scan. Of two for one sweep, ROBOTLASER1 states its geometry."""
        kinds, chars = [], 0
        for line in self._lines:
            self._head.append(line)
            kinds.append(_split(line)[0])
            chars += len(line)
            if kinds[-1] == "ROBOTLASER1" and line[-1] == "\n":
                return "ROBOTLASER1"
            if kinds[-1] == "FLASER" and kinds.count("FLASER") == 3:
                break
            if len(kinds) == _HEAD_LINES or chars > _MAX_HEAD_CHARS:
                break
        else:
            if not set(kinds).isdisjoint(_KNOWN) and set(kinds).isdisjoint(_LASERS):
                raise self._no_scans()
        if set(kinds).isdisjoint(_KNOWN):
            raise not_a_log(self._name)
        return "FLASER" if "FLASER" in kinds else ""

    def _no_scans(self) -> InputError:
        return InputError(f"{self._name}: holds no scans; give a log with whole FLASER or ROBOTLASER1 lines")

    def _flaser(self, text: str) -> Scan:
        """count, ranges, laser pose, odometry pose, stamp."""
        values = _numbers(text)
        count = _beam_count(values, 0)
        _check_length(values, count + 8)
        if count in _STEP_DEGREES:
            angles = _angles(count, -math.pi / 2, math.radians(_STEP_DEGREES[count]))
        else:
            angles = self._centred_angles(count)
        ranges = self._ranges(values[1 : count + 1], self._max_range)
        return Scan(_stamp(values), angles, ranges, None, self._max_range, self._mount, _pose(values[-4:-1]))

    def _centred_angles(self, count: int) -> Floats:
        step = self._step_degrees
        if step is None or step * (count - 1) > 360:
            step = 180 / max(count - 1, 1)
            warning = f"{self._name}: FLASER gives no angles; took its beams to span 180°"
            if warning not in self._warnings:
                self._warnings.append(warning)
        return _angles(count, math.radians(-step * (count - 1) / 2), math.radians(step))

    def _robotlaser(self, text: str) -> Scan:
        """Geometry (7), count, ranges, count, remissions, laser pose, odometry pose, others, stamp."""
        values = _numbers(text)
        count = _beam_count(values, 7)
        poses_at = 9 + count + _beam_count(values, 8 + count, least=0)
        if len(values) != poses_at + 11:  # early versions leave out the turning axis
            _check_length(values, poses_at + 12)
        start, _, step, max_range = values[1:5]
        if not (abs(start) < 7 and 0 < abs(step) < 7 and 0 < max_range < math.inf):
            raise ValueError("needs a start angle and a step in radians, and a range limit above zero")
        odometry = _pose(values[poses_at + 3 : poses_at + 6])
        if self._measured_mount is None:
            x, y, yaw = odometry.step_to(_pose(values[poses_at : poses_at + 3]))
            self._measured_mount = Mount(round(x, 4), round(y, 4), round(yaw, 4))
        # A SICK's "no return" is a few centimetres short of the limit that the line states.
        ranges = self._ranges(values[8 : 8 + count], 0.998 * max_range)
        angles = _angles(count, start, step)
        return Scan(_stamp(values), angles, ranges, None, max_range, self._measured_mount, odometry)

    def _ranges(self, values: list[float], no_return: float) -> Floats:
        ranges = np.empty(len(values))
        struct.pack_into(f"{len(values)}d", ranges.data, 0, *values)  # three times faster than np.array
        self._units.add(ranges)
        ranges[ranges >= no_return] = np.inf
        ranges[ranges <= 0.0] = np.nan
        return ranges

    def _parameter(self, text: str) -> None:
        name, word, *_ = *text.split(None, 2), "", ""
        if name in _MOUNT_PARAMS:
            place: dict[str, Any] = {_MOUNT_PARAMS[name]: _bounded(name, word, -100, 100)}
            self._mount = self._mount._replace(**place)
        elif name == _RANGE_PARAM:
            self._max_range = _bounded(name, word, 0.01, 10_000)
        elif name == _STEP_PARAM:
            self._step_degrees = _bounded(name, word, 0, 360) or None


def not_a_log(name: str) -> InputError:
    return InputError(f"{name}: not a laser log; give a piloc recording, a CARMEN log or a ROS bag")


def _split(line: str) -> tuple[str, str]:
    # Logs joined end to end leave byte-order marks inside, and a power cut leaves zeros at the end.
    words = line.strip("\ufeff\0").split(None, 1)
    return (words[0].upper() if words else ""), (words[1] if len(words) > 1 else "")


def _odometry(text: str) -> Odometry:
    """Pose, two speeds, acceleration, stamp."""
    values = _numbers(text)
    _check_length(values, 7)
    return Odometry(_stamp(values), _pose(values[:3]))


def _numbers(text: str) -> list[float]:
    """Every field before the host's name."""
    fields = text.rsplit(None, 2)[0] if text else ""
    if "," not in fields:
        try:  # a JSON parser is several times faster than float(), and reads nearly every line
            return _decode_floats(f"[{fields.replace(' ', ',')}]")
        except msgspec.DecodeError:
            pass
    return [_number(word) for word in fields.split()]


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise ValueError(f"has {quoted(word)} where a number with a decimal point belongs") from None


def _bounded(name: str, word: str, low: float, high: float) -> float:
    if not low <= (value := _number(word)) <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}")
    return value


def _beam_count(values: list[float], index: int, least: int = 1) -> int:
    if index >= len(values):
        raise ValueError("stops short")
    if not (least <= values[index] <= MAX_BEAMS and values[index].is_integer()):
        raise ValueError(f"announces {values[index]:g} beams, where the limit is {least} to {MAX_BEAMS:,}")
    return int(values[index])


def _check_length(values: list[float], expected: int) -> None:
    if len(values) != expected:
        raise ValueError(f"has {len(values)} numbers before its last two fields, and should have {expected}")


def _pose(values: list[float]) -> Pose:
    x, y, theta = values
    if not abs(x) + abs(y) + abs(theta) < _MAX_COORDINATE:
        raise ValueError(f"has an impossible pose ({x:g}, {y:g}, {theta:g})")
    return Pose(x, y, theta)


def _stamp(values: list[float]) -> float:
    if not abs(values[-1]) < _MAX_STAMP:
        raise ValueError(f"has a time stamp that cannot be seconds ({values[-1]:g})")
    return values[-1]


@lru_cache(maxsize=16)
def _angles(count: int, start: float, step: float) -> Floats:
    """One shared, read-only array for each geometry, so that others can cache by its identity."""
    angles = start + step * np.arange(count, dtype=float)
    angles.flags.writeable = False
    return angles
