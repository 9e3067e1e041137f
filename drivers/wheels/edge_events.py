"""Puts the kernel's GPIO edge events in order, and filters spikes out of them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from drivers.wheels.edges import DEBOUNCE_S, EdgeCounter

if TYPE_CHECKING:
    from gpiod import EdgeEvent

_WRAP = 2**32
_DEBOUNCE_NS = round(DEBOUNCE_S * 1e9)
_SETTLED_NS = 2_000_000  # by when the other edge of a spike has been queued


class EdgeEvents:
    """For one encoder. Linux numbers edges as they happen, but a thread for each line queues them.

    Its own debouncing works in whole timer ticks of some milliseconds, which would lose a fast wheel's edges.
    """

    def __init__(self, counter: EdgeCounter, pins: tuple[int, ...]) -> None:
        self.counter, self._pins = counter, pins
        self._pending: list[EdgeEvent] = []
        self._number = 0
        self._line_numbers = dict.fromkeys(pins, 0)
        self._bouncing = dict.fromkeys(pins, False)
        self._waited_at: int | None = None

    def add(self, events: Iterable[EdgeEvent], now_ns: int) -> None:
        # One that comes after its gap was filled has been counted.
        pending = sorted((e for e in (*self._pending, *events) if self._gap(e) < _WRAP // 2), key=self._gap)
        following: dict[int, EdgeEvent] = {}
        spikes = set()
        for event in reversed(pending):
            after = following.get(event.line_offset)
            if after and after.timestamp_ns - event.timestamp_ns < _DEBOUNCE_NS:
                spikes.add(event.global_seqno)
            following[event.line_offset] = event
        self._pending = []
        for index, event in enumerate(pending):
            if self._must_wait(event, now_ns):
                self._pending = pending[index:]
                return
            self._count(event, event.global_seqno in spikes)

    def _gap(self, event: EdgeEvent) -> int:
        return (event.global_seqno - self._number - 1) % _WRAP

    def _must_wait(self, event: EdgeEvent, now_ns: int) -> bool:
        if 0 <= now_ns - event.timestamp_ns < _SETTLED_NS:
            return True
        # A gap in one line's numbers is a real loss. Any other may be the other line's thread running late.
        lost = (event.line_seqno - self._line_numbers[event.line_offset]) % _WRAP != 1
        if not self._gap(event) or lost or self._waited_at == self._number:
            return False
        self._waited_at = self._number
        return True

    def _count(self, event: EdgeEvent, is_spike: bool) -> None:
        if gap := self._gap(event):
            self.counter.skip(gap)
        line, level = event.line_offset, event.event_type is event.Type.RISING_EDGE
        self._number, self._line_numbers[line] = event.global_seqno, event.line_seqno
        bounced, self._bouncing[line] = self._bouncing[line], is_spike
        channel = self._pins.index(line)
        if not is_spike and not (bounced and self.counter.levels[channel] == level):
            self.counter.edge(channel, level)
