"""Where and when a Hokuyo's beams point, and what their values mean."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from drivers.device import DeviceError
from drivers.hokuyo.scip import Integers
from estimator.geometry import Floats
from estimator.readings import Scan

_NOTHING_IN_RANGE = {"URG": (0, 6), "UBG": (0, 6), "UTM": (1,), "UXM": (1,), "UST": (65533,)}
"""By family. Every other value outside the sensor's range says nothing about free space."""


class Optics:
    """Built from the fields of the sensor's answer to PP."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        try:
            self._nearest, self._furthest, steps, self.first, self.last, front, rpm = (
                int(fields[key]) for key in ("DMIN", "DMAX", "ARES", "AMIN", "AMAX", "AFRT", "SCAN")
            )
            if not (
                0 <= self._nearest < self._furthest < 1 << 18
                and 0 <= self.first < self.last < 10_000
                and max(self.last - front, front - self.first) <= steps / 2 < 50_000
                and 60 <= rpm < 100_000
            ):
                raise ValueError
        except (KeyError, ValueError):
            raise DeviceError(
                "the Hokuyo describes itself in a way that makes no sense; power-cycle it"
            ) from None
        self.model = "".join(filter(str.isprintable, fields.get("MODL", "").partition("(")[0]))[:40].strip()
        self.period = 60 / rpm
        self.angles: Floats = (np.arange(self.first, self.last + 1, dtype=np.float64) - front) * (
            math.tau / steps
        )
        # The sensor stamps the moment at which it faces the rear.
        delays = (self.angles + math.pi) / math.tau * self.period
        self.duration = float(delays[-1])
        """Seconds from a scan's stamp to its last beam."""
        self._offsets = delays - self.duration
        # Every scan shares them.
        self.angles.flags.writeable = self._offsets.flags.writeable = False

    def metres(self, values: Integers) -> Floats:
        ranges = np.where(
            (values >= max(self._nearest, 1)) & (values <= self._furthest), values / 1000, np.nan
        )
        for code in _NOTHING_IN_RANGE.get(self.model[:3], ()):
            ranges[values == code] = np.inf
        return ranges

    def scan(self, end: float, values: Integers) -> Scan:
        return Scan(end, self.angles, self.metres(values), self._offsets, self._furthest / 1000)
