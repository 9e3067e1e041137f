"""From samples to whole turns, with a time for every beam."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.ports import BITS_PER_BYTE
from drivers.spinning.timing import SampleClock
from estimator.geometry import Floats, wrap
from estimator.readings import Scan

FILTER_DELAY = 1.5
"""Sample periods from the middle of a measurement to its being ready to send."""
_LONGEST_TURN = 2.0
_LATE = 0.04
_LATE_READS, _LATE_SECONDS = 5, 0.15
WOBBLE = 30.0
"""Degrees. Parallax moves an RPLIDAR's standard angles back and forth, but not by this much."""


class Samples(NamedTuple):
    """Angles are the device's own: degrees, clockwise."""

    heads: Floats
    """Where the head pointed, to the packet's precision."""
    angles: Floats
    millimetres: Floats
    after_gap: NDArray[np.bool_]


def turn_between(earlier: Floats, later: Floats) -> Floats:
    """Degrees turned, which is a little backwards at worst."""
    return (later - earlier + WOBBLE) % 360 - WOBBLE


class Stream(NamedTuple):
    sample_time: float
    """Nominal. The true one is measured."""
    max_range: float
    baud: int
    packet_samples: int = 1
    packet_bytes: int = 0
    """These two are for packets of one size."""
    per_turn: float = 0.0
    """Samples, if the packets show it. Otherwise a first turn must come with no loss."""


class Sweeps:
    """Numbers the samples, counting lost ones by the angle that they span, and cuts them at 0°."""

    def __init__(self, stream: Stream, counters: Counter[str]):
        self.max_range, self._stream, self._counters = stream.max_range, stream, counters
        self._byte_time = BITS_PER_BYTE / stream.baud
        self._clock = SampleClock(stream.sample_time)
        self._per_turn = stream.per_turn
        self._last_end = -math.inf
        self._restart()

    def add(self, samples: Samples, held: tuple[int, int], arrival: float) -> list[Scan]:
        """`held` is the samples, then the odd bytes, that had come behind these by `arrival`."""
        gaps = samples.after_gap
        if not self._per_turn and gaps.any():
            # The number of samples in a gap is not known yet.
            samples = Samples._make(column[np.flatnonzero(gaps)[-1] :] for column in samples)
            self._restart()
        self._append(samples)
        on_wire = (self._stream.packet_bytes + held[1]) * self._byte_time
        latest = arrival - on_wire - FILTER_DELAY * self._clock.period
        return self._cut() if self._in_time(self._number + held[0], latest) else []

    def time_left(self, now: float) -> float:
        """Until the turn under way should end."""
        if self._began is None or not self._per_turn:
            return 0.0
        return self._clock.time_of(self._began + self._per_turn) - now

    def _restart(self) -> None:
        self._clock = SampleClock(self._clock.period)
        self._pieces: list[Floats] = []
        self._number = 0.0
        self._turned: float | None = None
        self._began: float | None = None
        self._late: list[float] = []

    def _append(self, samples: Samples) -> None:
        heads, after_gap = samples.heads, samples.after_gap
        before = float(heads[0]) if self._turned is None else self._turned
        steps = turn_between(np.concatenate([[before], heads[:-1]]), heads)
        counts = np.ones(len(steps))
        if after_gap.any():
            packet = self._stream.packet_samples
            missing = np.maximum(steps[after_gap] * self._per_turn / 360 - 1, 0)
            counts[after_gap] += packet * np.round(missing / packet)
        turned, numbers = before + steps.cumsum(), self._number + counts.cumsum()
        self._turned, self._number = float(turned[-1]), float(numbers[-1])
        self._pieces.append(np.array([turned, numbers, samples.angles, samples.millimetres]))

    def _in_time(self, number: float, latest: float) -> bool:
        """One late read is caused by the host. A run of them means that samples went missing unnoticed."""
        if not self._clock.settled or latest - self._clock.time_of(number) < _LATE:
            self._late.clear()
            self._clock.observe(number, latest)
            return True
        self._late.append(latest)
        if len(self._late) >= _LATE_READS and latest - self._late[0] > _LATE_SECONDS:
            self._counters["lost_sweeps"] += 1
            self._restart()
        return False

    def _cut(self) -> list[Scan]:
        scans = []
        while self._turned is not None and self._turned >= 360:
            table = np.concatenate(self._pieces, 1)
            table[0] -= 360
            self._turned -= 360
            end = int((table[0] >= 0).argmax())
            self._pieces, (turned, ended) = [table[:, end:]], table[:2, end].tolist()
            began, self._began = self._began, ended - turned * self._per_turn / 360
            if began is None:
                continue
            if turned < WOBBLE or not self._per_turn:
                self._per_turn = self._began - began
            if (scan := self._scan(*table[1:, :end])) is not None:
                scans.append(scan)
            else:
                self._counters["lost_sweeps"] += 1
        if self._pieces and (self._number - self._pieces[0][1, 0]) * self._clock.period > _LONGEST_TURN:
            self._restart()
        return scans

    def _scan(self, numbers: Floats, degrees: Floats, millimetres: Floats) -> Scan | None:
        if len(numbers) <= max(self._per_turn / 2, 0):
            return None
        times = self._clock.time_of(numbers)
        end = float(times[-1])
        if end <= self._last_end:
            return None
        self._last_end = end
        # The device gives no reason for a failed beam, so a failure is not evidence of free space.
        ranges = np.where(millimetres > 0, millimetres / 1000, np.nan)
        return Scan(end, wrap(-np.radians(degrees)), ranges, times - end, self.max_range)
