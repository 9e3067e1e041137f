"""Turns a microcontroller's running counts into travel, through wraps, restarts and garbled digits."""

from __future__ import annotations

from typing import NamedTuple

from drivers.wheels.kinematics import Pair, Wheels

_FASTEST = 5.0
"""No rim is believed to exceed this, in m/s."""
_NEAR_ZERO = 0.01
_SPEED_MARGIN = 0.2


def signed32(count: int) -> int:
    return (count + 2**31) % 2**32 - 2**31


class Sample(NamedTuple):
    """Counts, taken at some moment between two times."""

    counts: tuple[int, int]
    asked: float
    answered: float


class CountFollower:
    """Replies have no checksum, so a jump is believed only when the next reply agrees with it."""

    def __init__(self, wheels: Wheels, first: Sample):
        self.restarts = self.garbled = 0
        self._wheels, self._last = wheels, first
        self._doubted: Sample | None = None
        self._speed = 0.0
        self._tick = max(map(abs, wheels.travel(1, 1)))

    def follow(self, sample: Sample) -> Pair | None:
        """The rims' travel since the last believed sample, or None while this one is in doubt."""
        doubted, self._doubted = self._doubted, None
        travel = self._travel(self._last, sample)
        if doubted and doubted.counts == sample.counts and self._near_zero(sample):
            # Given time, any jump would look slow enough.
            travel = None
        if travel is not None:
            self.garbled += doubted is not None
        elif doubted and (travel := self._travel(doubted, sample)) is not None:
            self.restarts += 1
        else:
            self.garbled += doubted is not None
            self._doubted = sample
            return None
        self._speed = max(map(abs, travel)) / max(sample.answered - self._last.answered, 1e-3)
        self._last = sample
        return travel

    def _travel(self, before: Sample, after: Sample) -> Pair | None:
        ticks = [signed32(new - old) for old, new in zip(before.counts, after.counts, strict=True)]
        travel = self._wheels.travel(*ticks)
        # A restart soon after the last one makes only a small jump, so a jump to zero is judged harder.
        fastest = min(2 * self._speed + _SPEED_MARGIN, _FASTEST) if self._near_zero(after) else _FASTEST
        reach = fastest * (after.answered - before.asked) + 2 * self._tick
        if self._near_zero(before) and self._near_zero(after):
            return travel
        return travel if max(map(abs, travel)) <= reach else None

    def _near_zero(self, sample: Sample) -> bool:
        return max(map(abs, sample.counts)) * self._tick <= _NEAR_ZERO
