"""piloc's own RPLIDAR backend."""

from __future__ import annotations

import time

from drivers.device import Clock, DeviceError
from drivers.ports import BITS_PER_BYTE
from drivers.rplidar.backend import Backend
from drivers.rplidar.decoders import decoder_for
from drivers.rplidar.link import Link
from drivers.rplidar.packets import LAYOUTS, STANDARD
from drivers.rplidar.protocol import Mode
from drivers.spinning.sweeps import Sweeps
from estimator.readings import Scan

_LONGEST_DELAY = 0.015


class RPLidar(Backend):
    """With no `mode`, it takes the one that the lidar recommends, if its latency is low enough."""

    def __init__(
        self,
        port: str | None = None,
        baud: int | None = None,
        mode: str | None = None,
        *,
        wheels_port: str | None = None,
        clock: Clock = time.monotonic,
    ):
        super().__init__(port, baud, wheels_port=wheels_port, clock=clock)
        self._wanted = mode

    def _start(self, link: Link) -> Sweeps:
        mode = self._choose(*link.modes(), link.port.baudrate)
        link.start_motor()
        layout, first_bytes = link.start_scan(mode)
        self._decoder = decoder_for(layout, self.counters)
        self._decoder.feed(first_bytes)
        return Sweeps(layout.stream(mode, link.port.baudrate), self.counters)

    def _take(self, data: bytes, arrival: float) -> list[Scan]:
        samples = self._decoder.feed(data)
        return [] if samples is None else self._sweeps.add(samples, self._decoder.held, arrival)

    def _choose(self, modes: list[Mode], typical: int, baud: int) -> Mode:
        if self._wanted:
            for mode in modes:
                if mode.name.lower() == self._wanted.lower():
                    return mode
            names = ", ".join(mode.name for mode in modes)
            raise DeviceError(f"{self.description} has no mode {self._wanted!r}: set one of {names}")
        best = next((mode for mode in reversed(modes) if mode.number == typical), modes[0])
        layout = LAYOUTS[best.reply_type]
        # A capsule is of use only once the next has been measured and sent too.
        if 2 * layout.samples * best.sample_time + layout.size * BITS_PER_BYTE / baud <= _LONGEST_DELAY:
            return best
        return next((mode for mode in modes if mode.reply_type == STANDARD.reply_type), best)
