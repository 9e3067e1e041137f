"""What the checks report, and how a device's figures are judged."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from estimator.geometry import Floats

_MIN_RETURNS = 0.1  # a sound A1 has been seen to give as few as 16 %
_SLOWEST = {
    "lidar": (4.0, "check its power supply and its cable, and that nothing rubs on it"),
    "wheels": (10.0, "check the cable and wheels.baud, and that this computer is not overloaded"),
}


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "FAULT"]
    subject: str
    text: str
    """For a fault, it includes the fix."""


def fault(subject: str, text: object) -> Finding:
    return Finding("FAULT", subject, str(text))


def check_rate(name: str, description: str, rate: float, counters: Mapping[str, int]) -> Iterator[Finding]:
    slowest, fix = _SLOWEST[name]
    text = f"{description} gives {rate:.1f} readings a second"
    yield Finding("ok", name, text) if rate >= slowest else fault(name, f"{text}, under {slowest:g}: {fix}")
    if counts := ", ".join(f"{key} {count}" for key, count in sorted(counters.items()) if count):
        yield Finding("note", name, f"recovered errors: {counts}; if these keep rising, check its wiring")


def check_beams(ranges: Floats) -> Finding:
    share = np.count_nonzero(np.isfinite(ranges) & (ranges > 0)) / max(len(ranges), 1)
    text = f"{share:.0%} of its beams measure a distance"
    if share >= _MIN_RETURNS:
        return Finding("ok", "lidar", text)
    return fault("lidar", f"only {text}: uncover it, clean its window, and try it within reach of walls")
