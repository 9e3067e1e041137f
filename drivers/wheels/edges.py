"""Counts an encoder's edges, and detects lost ones."""

from __future__ import annotations

from collections.abc import Sequence

DEBOUNCE_S = 40e-6
"""A level that lasts less than this is a spike, such as a motor's brushes cause."""


class EdgeCounter:
    """For one channel or two. With two, A leading B counts up; with one, every edge does.

    One thread feeds it. Others may read the totals, and take differences.
    """

    def __init__(self, levels: Sequence[int]):
        self.ticks = self.lost = 0
        self.levels = list(levels)
        self._direction = 0

    def edge(self, channel: int, level: int) -> None:
        levels = self.levels
        if levels[channel] == level:
            # A wire cannot rise twice in a row: at least one edge has gone.
            self.lost += 1
            return
        levels[channel] = level
        self._direction = -1 if len(levels) == 2 and (levels[0] != levels[1]) == channel else 1
        self.ticks += self._direction

    # gpiozero keeps only weak references to callbacks, so these have to be methods.
    def on_a(self, _when: object, level: int) -> None:
        self.edge(0, level)

    def on_b(self, _when: object, level: int) -> None:
        self.edge(1, level)

    def skip(self, count: int) -> None:
        """So many edges were lost. The best guess is that the wheel kept its direction."""
        self.lost += count
        if self._direction:
            self.ticks += count * self._direction
            for _ in range(count % 4):
                self.levels[next_channel(self.levels, self._direction)] ^= 1


def next_channel(levels: Sequence[int], direction: int) -> int:
    """The channel that changes next, if the count goes that way."""
    return int(len(levels) == 2 and (levels[0] == levels[1]) != (direction > 0))
