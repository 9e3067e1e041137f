"""Puts scans and odometry into the order of their stamps, which is not the order of their recording."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from estimator.geometry import Pose, wrap
from estimator.readings import Odometry, Reading, Scan

WINDOW = 3.0
"""Seconds of the recording for which a reading waits for those that belong before it."""
_MAX_SCANS, _MAX_ODOMETRY = 256, 4096
_SWAPPED = 0.2  # seconds
_WIDEST_GAP = 1.0  # seconds between odometry readings that are still interpolated


def in_order(arrivals: Iterable[tuple[float, Reading]]) -> Iterator[Reading]:
    """Takes (time of recording, reading). A scan with odometry on both sides gains the pose between."""
    merger = _Merger()
    for recorded, reading in arrivals:
        merger.add(recorded, reading)
        yield from merger.release(recorded - WINDOW)
    yield from merger.release(math.inf)


class _Merger:
    def __init__(self) -> None:
        self._scans: deque[tuple[float, Scan]] = deque()
        self._wheels: deque[tuple[float, Odometry]] = deque()
        self._before: Odometry | None = None
        self._sent = -math.inf

    def add(self, recorded: float, reading: Reading) -> None:
        if isinstance(reading, Scan):
            # Two lidars' scans may arrive a little out of order.
            later = sum(
                0 < waiting.t - reading.t < _SWAPPED for _, waiting in islice(reversed(self._scans), 4)
            )
            self._scans.insert(len(self._scans) - later, (recorded, reading))
        elif math.isfinite(sum(reading.pose)):
            self._wheels.append((recorded, reading))

    def release(self, overdue: float) -> Iterator[Reading]:
        scans, wheels = self._scans, self._wheels
        while True:
            if scans and wheels:
                scan_is_next = scans[0][1].t < wheels[0][1].t
            elif scans and (scans[0][0] < overdue or len(scans) > _MAX_SCANS):
                scan_is_next = True
            elif wheels and (wheels[0][0] < overdue or len(wheels) > _MAX_ODOMETRY):
                scan_is_next = False
            else:
                return
            if scan_is_next:
                scan = scans.popleft()[1]
                self._sent = scan.t
                yield replace(scan, odometry=self._pose_at(scan.t))
                # One stamp from the far future must not hold up the odometry behind it.
                if len(wheels) > 1 and wheels[0][1].t > wheels[1][1].t:
                    wheels.popleft()
            elif (odometry := wheels.popleft()[1]).t > self._sent:
                self._before, self._sent = odometry, odometry.t
                yield odometry

    def _pose_at(self, t: float) -> Pose | None:
        before, after = self._before, self._wheels[0][1] if self._wheels else None
        if before is None or after is None or not before.t <= t < after.t <= before.t + _WIDEST_GAP:
            return None
        if math.hypot(*after.pose) < math.hypot(*before.pose.step_to(after.pose)) / 2:
            return None  # Perhaps a restart from zero, which would pass for driving if spread over the scans.
        share, (x, y, theta), end = (t - before.t) / (after.t - before.t), before.pose, after.pose
        return Pose(
            x + share * (end.x - x), y + share * (end.y - y), wrap(theta + share * wrap(end.theta - theta))
        )
