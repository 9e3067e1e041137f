"""Turns a lidar's messages into scans, and uses their timing only where it is plausible."""

from __future__ import annotations

import math
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.bags.storage import CLOUD, ECHOES, Message
from drivers.mistakes import RangeCheck
from estimator.readings import MAX_BEAMS, Mount, Scan

_FLOATS = {7: "f4", 8: "f8"}  # by PointField's numbers
_FLAT = 0.3  # metres between a cloud's lowest point and its highest, as from two lidars merged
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
        if samples[0].kind == CLOUD:
            return cls(period, 0.0, True)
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


def is_usable(message: Message) -> bool:
    body = message.body
    if message.kind == CLOUD:
        return _flat_points(body) is not None
    return 0 < len(body.ranges) <= MAX_BEAMS and abs(body.angle_min) + abs(body.angle_increment) < 100


def to_scan(message: Message, timing: ScanTiming, mount: Mount, units: RangeCheck, *, reverse: bool) -> Scan:
    body, t = message.body, message.stamp()
    if message.kind == CLOUD:
        points = _flat_points(body)
        assert points is not None
        units.add(np.abs(points))
        return Scan(t, np.angle(points), np.abs(points), mount=mount)
    reach = body.range_max if body.range_max > max(0.0, body.range_min) else math.inf
    with np.errstate(invalid="ignore"):
        ranges = np.array(_first_echoes(body) if message.kind == ECHOES else body.ranges, float)
        units.add(ranges)
        ranges[(ranges <= 0) | (ranges < body.range_min)] = np.nan
        ranges[ranges >= reach] = np.inf
    angles = body.angle_min + body.angle_increment * np.arange(len(ranges), dtype=float)
    sweep = _claimed_sweep(body)
    if not _plausible(sweep, timing.period):
        sweep = timing.sweep
    span = (sweep, 0.0) if reverse else (0.0, sweep)
    offsets = np.linspace(*span, len(ranges)) - max(sweep, 0.0) if sweep else None
    return Scan(t if timing.stamped_at_end else t + max(sweep, 0.0), angles, ranges, offsets, reach, mount)


def _first_echoes(body: Any) -> list[float]:
    """Glass and edges give later ones too, of what lies behind."""
    return [beam.echoes[0] if len(beam.echoes) else math.nan for beam in body.ranges]


def _flat_points(body: Any) -> NDArray[np.complex128] | None:
    """A cloud's points as x + iy, or None unless they lie in one level plane."""
    order, shape = ">" if body.is_bigendian else "<", (body.height, body.width)
    fields = {field.name: field for field in body.fields if field.datatype in _FLOATS}
    if not (0 < body.height * body.width <= MAX_BEAMS and {"x", "y"} <= set(fields)):
        return None
    strides = max(body.row_step, body.width * body.point_step), body.point_step
    try:
        with np.errstate(invalid="ignore"):
            x, y, *z = (
                np.ndarray(shape, order + _FLOATS[field.datatype], body.data, field.offset, strides).astype(
                    float
                )
                for field in map(fields.get, "xyz")
                if field
            )
    except (TypeError, ValueError):  # The fields lie outside the data.
        return None
    seen = np.isfinite(x) & np.isfinite(y)
    flat = seen.any() and not (z and np.ptp(np.nan_to_num(z[0][seen])) > _FLAT)
    return np.asarray(x[seen] + 1j * y[seen]) if flat else None


def _claimed_sweep(body: Any) -> float:
    return float(body.time_increment * (len(body.ranges) - 1))


def _plausible(sweep: float, period: float) -> bool:
    """Simulators use zero when all beams are taken at once."""
    longest = min(1.25 * period, _SLOWEST_TURN)
    return sweep == 0 or longest / 100 < abs(sweep) <= longest
