"""The recent past of a few numbers, in fixed memory."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from estimator.geometry import Floats, wrap

TICK = 0.02
# Sums of ticks and of sweep periods round differently.
ROUNDING = 1e-7


class History:
    """Each tick keeps its own start and end, so a jump between two ticks is never smeared over one."""

    def __init__(self, seconds: float, first: Sequence[float], angles: Sequence[int]):
        """`angles` are the places, among the numbers, of those that wrap."""
        self._rows = np.empty((math.ceil(seconds / TICK) + 2, 2 * len(first)))
        self._width, self._angles = len(first), angles
        self._ticks = -1
        self.append(first, first)

    @property
    def end(self) -> float:
        return self._ticks * TICK

    def append(self, before: Sequence[float], after: Sequence[float]) -> None:
        change = [b - a for a, b in zip(before, after, strict=True)]
        for i in self._angles:
            change[i] = wrap(change[i])
        self._ticks += 1
        self._rows[self._ticks % len(self._rows)] = (*after, *change)

    def at(self, t: float) -> list[float]:
        """The numbers at one time. Angles may be a little past ±π."""
        self._check(t, t)
        tick = min(math.ceil((t - ROUNDING) / TICK), self._ticks)
        row, early = self._rows[tick % len(self._rows)].tolist(), tick - t / TICK
        return [row[i] - early * row[i + self._width] for i in range(self._width)]

    def over(self, times: Floats, count: int) -> Floats:
        """The first `count` numbers at each of many times."""
        if times.size:
            self._check(times.min(), times.max())
        ticks = np.minimum(np.ceil((times - ROUNDING) / TICK).astype(int), self._ticks)
        rows, early = self._rows.take(ticks % len(self._rows), 0), ticks - times / TICK
        return np.asarray(rows[:, :count] - early[:, None] * rows[:, self._width : self._width + count])

    def _check(self, earliest: float, latest: float) -> None:
        oldest = max(0, self._ticks - len(self._rows) + 1) * TICK
        if not oldest - ROUNDING <= earliest <= latest <= self.end + ROUNDING:
            asked = latest if latest > self.end else earliest
            raise ValueError(f"{asked:.3f} s is outside the history, {oldest:.3f} s to {self.end:.3f} s")
