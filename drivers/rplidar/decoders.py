"""From a stream of bytes, split anywhere and perhaps damaged, to samples."""

from __future__ import annotations

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.rplidar.packets import STANDARD, Bytes, Layout, node_fields, word
from drivers.spinning.sweeps import WOBBLE, Samples, turn_between
from estimator.geometry import Floats

_LINKS_TO_LOCK, _LINKS_TO_TRUST = 12, 4
_WIDEST_CAPSULE = 120.0
_RESTART = 0x8000


class NodeDecoder:
    """Nodes have no checksum, so each is accepted only once the next ones continue its rotation."""

    def __init__(self, counters: Counter[str]):
        self._counters = counters
        self._buffer = b""
        self._locked = False
        self._gap = True

    @property
    def held(self) -> tuple[int, int]:
        """The samples, then the odd bytes, that have come since the last sample given."""
        return divmod(len(self._buffer), STANDARD.size) if self._locked else (0, 0)

    def feed(self, data: bytes) -> Samples | None:
        self._buffer += data
        pieces = []
        while self._locked or self._lock():
            rows = np.frombuffer(self._buffer, np.uint8, len(self._buffer) // 5 * 5).reshape(-1, 5)
            angles, millimetres = node_fields(rows)
            links = _links(rows, angles, 1)
            valid = len(links) if links.all() else int(links.argmin())
            count = max(0, valid + 1 - _LINKS_TO_TRUST)
            if count:
                after_gap = np.zeros(count, bool)
                after_gap[0], self._gap = self._gap, False
                pieces.append(Samples(angles[:count], angles[:count], millimetres[:count], after_gap))
            if valid == len(links):
                self._buffer = self._buffer[5 * count :]
                break
            self._buffer = self._buffer[5 * valid + 1 :]
            self._locked, self._gap = False, True
            self._counters["resyncs"] += 1
        if len(pieces) < 2:
            return pieces[0] if pieces else None
        return Samples(*map(np.concatenate, zip(*pieces, strict=True)))

    def _lock(self) -> bool:
        """Skips to the first long chain of nodes that turns forwards. Noise can pass for a short one."""
        span = 5 * _LINKS_TO_LOCK
        if len(self._buffer) < span + 5:
            return False
        rows = sliding_window_view(np.frombuffer(self._buffer, np.uint8), 5)
        angles = node_fields(rows)[0]
        chains = sliding_window_view(_links(rows, angles, 5), span - 4)[:, ::5].all(1)
        chains &= turn_between(angles[:-span], angles[span:]) > 0
        self._locked = bool(chains.any())
        # The chain's first node may be noise that happens to fit.
        self._buffer = self._buffer[int(chains.argmax()) + 5 if self._locked else len(chains) :]
        return self._locked


def _links(rows: Bytes, angles: Floats, stride: int) -> NDArray[np.bool_]:
    """Whether each row, and the one a stride later, can be neighbouring nodes."""
    formed = ((rows[:, 0] ^ rows[:, 0] >> 1) & rows[:, 1] & 1).astype(bool) & (angles < 360 + WOBBLE)
    near = turn_between(angles[:-stride], angles[stride:]) < WOBBLE
    return np.asarray(formed[:-stride] & formed[stride:] & near)


class CapsuleDecoder:
    """A capsule is decoded once the next one arrives, whose start angle gives the rotation between them."""

    def __init__(self, layout: Layout, counters: Counter[str]):
        self._layout, self._counters = layout, counters
        self._buffer = b""
        self._previous: bytes | None = None
        self._last_width = _WIDEST_CAPSULE
        self._gap = True

    @property
    def held(self) -> tuple[int, int]:
        """The samples, then the odd bytes, that have come since the last sample given."""
        return (0, 0) if self._gap else (self._layout.samples, len(self._buffer))

    def feed(self, data: bytes) -> Samples | None:
        self._buffer += data
        size, angle_at, pairs = self._layout.size, self._layout.angle_at, []
        if len(self._buffer) < size:
            return None
        stream = np.frombuffer(self._buffer, np.uint8)
        running = np.bitwise_xor.accumulate(stream)
        first, second = stream[: 1 - size], stream[1 : len(stream) + 2 - size]
        marked = (first >> 4 == 0xA) & (second >> 4 == 0x5)
        summed = running[size - 1 :] ^ running[1 : len(first) + 1] == (first & 15 | second << 4)
        at = 0
        for start in np.flatnonzero(marked & summed).tolist():
            if start < at:
                continue
            if start > at:
                self._lose_sync(bool(marked[at]))
            at = start + size
            capsule, previous = self._buffer[start:at], self._previous
            self._previous = capsule
            head = int.from_bytes(capsule[angle_at : angle_at + 2], "little")
            if previous is None or head & _RESTART:
                self._gap = True
                continue
            before = int.from_bytes(previous[angle_at : angle_at + 2], "little") & ~_RESTART
            width = (head - before) / 64 % 360
            # Twice the usual width means that a whole capsule went missing in between.
            if 0 < width < min(1.5 * self._last_width, _WIDEST_CAPSULE):
                pairs.append((previous, capsule, width, self._gap))
                self._gap = False
            else:
                self._gap = True
                self._counters["resyncs"] += 1
            self._last_width = width
        if at < len(first):
            self._lose_sync(bool(marked[at]))
            at = len(first)
        self._buffer = self._buffer[at:]
        return self._unpack(*zip(*pairs, strict=True)) if pairs else None

    def _lose_sync(self, marked: bool) -> None:
        if self._previous is not None:
            self._counters["bad_checksums" if marked else "resyncs"] += 1
        self._previous, self._gap = None, True

    def _unpack(
        self,
        capsules: tuple[bytes, ...],
        following: tuple[bytes, ...],
        widths: tuple[float, ...],
        gaps: tuple[bool, ...],
    ) -> Samples:
        _, size, count, angle_at, unpack = self._layout
        assert unpack is not None
        rows, nexts = (np.frombuffer(b"".join(x), np.uint8).reshape(-1, size) for x in (capsules, following))
        millimetres, trail = unpack(rows, nexts)
        starts = (word(rows, angle_at) & ~_RESTART) / 64
        heads = starts[:, None] + np.outer(widths, np.arange(count) / count)
        after_gap = np.zeros(heads.size, bool)
        after_gap[::count] = gaps
        angles = (heads - trail) % 360
        return Samples(heads.ravel() % 360, angles.ravel(), millimetres.ravel().astype(float), after_gap)


def decoder_for(layout: Layout, counters: Counter[str]) -> NodeDecoder | CapsuleDecoder:
    return NodeDecoder(counters) if layout is STANDARD else CapsuleDecoder(layout, counters)
