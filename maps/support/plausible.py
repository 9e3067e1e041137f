"""Knows the usual mistakes of units, for maps, logs, tables and settings alike.

Each function returns a clause that names the cause and the value to write, or "" if all looks right.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

_TURN = math.tau + 0.01
_UNITS = {"millimetres": 1000, "centimetres": 100}
_USUAL_SPEED, _FASTEST = 0.4, 12.0  # m/s
_USUAL_RANGE, _FARTHEST = 2.0, 60.0  # metres, as a scan's median
_SLOWEST = 20.0  # seconds between scans


def degrees_for_radians(angle: float) -> str:
    if not _TURN < abs(angle) <= 720:
        return ""
    return f"that looks like degrees, and {angle:g}° is {round(math.radians(angle), 4):g}"


def smaller_unit(length: float, usual: float) -> str:
    """For a length that is too large to be metres. `usual` is a typical right value."""
    unit = _likelier_unit(abs(length), usual)
    return f"that looks like {unit}, so write {length / _UNITS[unit]:g}"


def ranges_mistake(ranges: ArrayLike) -> str:
    """For one scan as it was written. "No return" is one value, however often it comes."""
    values = np.unique(ranges)
    values = values[np.isfinite(values) & (values > 0)]
    if len(values) < 10 or (median := float(np.median(values))) < _FARTHEST:
        return ""
    return f"its ranges look like {to_divide(median, _USUAL_RANGE)}"


def path_mistakes(poses: NDArray[np.float64], times: NDArray[np.float64] | None) -> list[str]:
    """For rows of x, y and theta, in the order of travel."""
    poses = poses[np.isfinite(poses[:, :2]).all(1)]
    steps, found = np.diff(poses[:, 0] + 1j * poses[:, 1]), []
    if len(poses) and _in_degrees(poses[:, 2], steps):
        example = float(poses[abs(poses[:, 2]).argmax(), 2])
        radians = round(math.radians(example), 4)
        found.append(
            f"theta looks like degrees; write the headings in radians, such as {radians:g} for {example:g}"
        )
    if times is None or np.count_nonzero(steps) < 10:
        return found
    # Stamps jitter and step back, so the usual gap is taken over several.
    gap = float(np.median(abs(times[10:] - times[:-10]))) / 10
    speed = float(np.median(abs(steps[steps != 0]))) * min(np.mean(steps != 0) * 2, 1) / gap if gap else 0.0
    if speed > _FASTEST:
        found.append(f"it moves at {speed:,.0f} m/s, so x and y look like {to_divide(speed, _USUAL_SPEED)}")
    return found


def stamps_mistake(times: NDArray[np.float64]) -> str:
    """For the stamps of scans."""
    if len(times) < 10 or (gap := float(np.median(np.diff(times)))) < _SLOWEST:
        return ""
    return f"its scans are {gap:,.0f} s apart; if the stamps are milliseconds, divide them by 1,000"


def _in_degrees(headings: NDArray[np.float64], steps: NDArray[np.complex128]) -> bool:
    """Radians may count on past a turn, so the headings must also suit the travel better as degrees."""
    if not abs(headings).max() > _TURN:
        return False
    turns = abs(np.diff(headings))
    if np.count_nonzero((turns > 1.5) & (abs(turns - math.tau) > 1.5)) > max(
        0.3 * np.count_nonzero(turns), 2
    ):
        return True

    def along(radians: NDArray[np.float64]) -> float:
        return float(abs(steps) @ np.cos(2 * (np.angle(steps) - radians[1:])))

    return along(np.radians(headings)) > max(along(headings), 0) + 0.3 * float(abs(steps).sum())


def _likelier_unit(value: float, usual: float) -> str:
    return min(_UNITS, key=lambda unit: abs(math.log(value / _UNITS[unit] / usual)))


def to_divide(value: float, usual: float) -> str:
    """As `smaller_unit`, for a column of lengths."""
    unit = _likelier_unit(value, usual)
    return f"{unit}; divide them by {_UNITS[unit]:,} for metres"
