"""Cuts a stream of bytes, split anywhere and perhaps damaged, into packets whose checksums hold."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats


class Fields(NamedTuple):
    """Of the samples in some packets. Angles are the head's: degrees, clockwise, with no parallax."""

    angles: Floats
    millimetres: Floats
    firsts: NDArray[np.intp]
    """Where each packet's samples begin."""


class Format(Protocol):
    @property
    def header(self) -> bytes: ...

    def size(self, start: bytes) -> int:
        """Of the packet that starts with these four bytes, or 0 if none can."""

    def is_intact(self, packet: bytes) -> bool: ...

    def fields(self, packets: list[bytes]) -> Fields: ...


class Splitter:
    def __init__(self, form: Format, counters: Counter[str]) -> None:
        self._form, self._counters = form, counters
        self.waiting = b""
        """What has come since the last packet, and may start the next."""
        self._gap = True

    def feed(self, data: bytes) -> tuple[list[bytes], list[bool]]:
        """The packets that are now whole, and whether any bytes were skipped before each."""
        form, data, at = self._form, self.waiting + data, 0
        packets, gaps = [], []
        while len(data) - at >= 4:
            size = form.size(data[at : at + 4]) if data.startswith(form.header, at) else 0
            if at + size > len(data):
                break
            if size and form.is_intact(packet := data[at : at + size]):
                packets.append(packet)
                gaps.append(self._gap)
                at, self._gap = at + size, False
                continue
            if not self._gap:
                self._counters["bad_checksums" if size else "resyncs"] += 1
            found = data.find(form.header, at + 1)
            at, self._gap = len(data) - 1 if found < 0 else found, True
        self.waiting = data[at:]
        return packets, gaps
