"""Turns LaserScan messages into scans, and uses their timing only where it is plausible."""

from __future__ import annotations

import math
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from drivers.bags.storage import Message
from estimator.readings import MAX_BEAMS, Mount, Scan

_SLOWEST_TURN = 0.5  # seconds
_CLOCKS_AGREE = 0.03  # seconds by which a stamp may be ahead of the recorder's clock


class ScanTiming(NamedTuple):
    """What a topic's first scans show of the lidar's timing."""

    period: float
    sweep: float
    """Seconds from the first beam to the last, for a scan whose own figure cannot be right."""
    stamped_at_end: bool

    @classmethod
    def of(cls, samples: list[Message]) -> ScanTiming:
        gaps = np.diff([sample.stamp() for sample in samples])
        period = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else math.inf
        claims = [_claimed_sweep(sample.body) for sample in samples]
        if plausible := [claim for claim in claims if _plausible(claim, period)]:
            sweep = median(plausible)
        else:
            body = samples[0].body
            share = abs(body.angle_increment) * (len(body.ranges) - 1) / math.tau
            sweep = period * min(share, 1.0) if period <= _SLOWEST_TURN and share > 0 else 0.0
        # A stamp should be the first beam's, but a scan cannot have been recorded before its sweep was
        # over. No lag at all comes from a converter, and is no evidence.
        lag = median(sample.recorded - sample.stamp() for sample in samples)
        return cls(period, sweep, abs(lag) > 1e-5 and -_CLOCKS_AGREE < lag < sweep / 2)


def is_usable(body: Any) -> bool:
    return 0 < len(body.ranges) <= MAX_BEAMS and abs(body.angle_min) + abs(body.angle_increment) < 100


def to_scan(message: Message, timing: ScanTiming, mount: Mount, *, reverse: bool) -> Scan:
    body, t = message.body, message.stamp()
    reach = body.range_max if body.range_max > max(0.0, body.range_min) else math.inf
    with np.errstate(invalid="ignore"):
        ranges = np.array(body.ranges, float)
        ranges[(ranges <= 0) | (ranges < body.range_min)] = np.nan
        ranges[ranges >= reach] = np.inf
    angles = body.angle_min + body.angle_increment * np.arange(len(ranges), dtype=float)
    sweep = _claimed_sweep(body)
    if not _plausible(sweep, timing.period):
        sweep = timing.sweep
    span = (sweep, 0.0) if reverse else (0.0, sweep)
    offsets = np.linspace(*span, len(ranges)) - max(sweep, 0.0) if sweep else None
    return Scan(t if timing.stamped_at_end else t + max(sweep, 0.0), angles, ranges, offsets, reach, mount)


def _claimed_sweep(body: Any) -> float:
    return float(body.time_increment * (len(body.ranges) - 1))


def _plausible(sweep: float, period: float) -> bool:
    """Simulators use zero when all beams are taken at once."""
    longest = min(1.25 * period, _SLOWEST_TURN)
    return sweep == 0 or longest / 100 < abs(sweep) <= longest
