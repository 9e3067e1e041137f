"""Turns a microcontroller's running counts into travel, through wraps, restarts and garbled digits."""

from __future__ import annotations

from typing import NamedTuple

from drivers.wheels.kinematics import Pair, Wheels

_FASTEST = 5.0
"""The highest plausible wheel speed, in m/s."""
_NEAR_ZERO = 0.01
_SPEED_MARGIN = 0.2
_USUAL_GAP = 0.05


def signed32(count: int) -> int:
    return (count + 2**31) % 2**32 - 2**31


class Sample(NamedTuple):
    """Counts, taken at some moment between two times."""

    counts: tuple[int, int]
    asked: float
    answered: float


class CountFollower:
    """Replies have no checksum, so a jump is accepted only when the next reply agrees with it."""

    def __init__(self, wheels: Wheels, first: Sample):
        self.restarts = self.garbled = 0
        self._wheels, self._last = wheels, first
        self._suspect: Sample | None = None
        self._speed = 0.0
        self._tick = wheels.tick

    def follow(self, sample: Sample) -> Pair | None:
        """The wheels' travel since the last accepted sample, or None while this one is unconfirmed."""
        suspect, self._suspect = self._suspect, None
        travel = self._travel(self._last, sample)
        if suspect and self._near_zero(suspect) and self._travel(suspect, sample) is not None:
            travel = None
        if travel is not None:
            self.garbled += suspect is not None
        elif suspect and (travel := self._travel(suspect, sample)) is not None:
            self.restarts += 1
        else:
            self.garbled += suspect is not None
            self._suspect = sample
            return None
        self._speed = max(abs(travel[0]), abs(travel[1])) / max(sample.answered - self._last.answered, 1e-3)
        self._last = sample
        return travel

    def _travel(self, before: Sample, after: Sample) -> Pair | None:
        (first, second), (old_first, old_second) = after.counts, before.counts
        left, right = self._wheels.travel(signed32(first - old_first), signed32(second - old_second))
        elapsed = after.answered - before.asked
        reach = _FASTEST * elapsed
        if self._near_zero(after):
            # A restart may make only a small jump, and its silence would make any jump look slow.
            reach = (2 * self._speed + _SPEED_MARGIN) * min(elapsed, _USUAL_GAP) + 2 * _NEAR_ZERO
        return (left, right) if max(abs(left), abs(right)) <= reach + 2 * self._tick else None

    def _near_zero(self, sample: Sample) -> bool:
        return max(abs(sample.counts[0]), abs(sample.counts[1])) * self._tick <= _NEAR_ZERO
