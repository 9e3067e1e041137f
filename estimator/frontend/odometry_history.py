"""The last few seconds of odometry, cleaned of glitches, for any moment that a beam asks about."""

from __future__ import annotations

import ctypes
import math
import struct

import numpy as np

from estimator.geometry import Floats, Pose, new_pose
from maps.support.native import kernel, start_of

_KEPT = 1024
_POSE = struct.Struct("3d")

_record_odometry = kernel("estimator", "record_odometry", "s d ddd", "i", brief=True)
_record_step = kernel("estimator", "record_step", "s d ddd", brief=True)
_odometry_at = kernel("estimator", "odometry_at", "s d", brief=True)
_odometry_between = kernel("estimator", "odometry_between", "s dd", brief=True)
_odometry_along = kernel("estimator", "odometry_along", "s d pi p", brief=True)
_odometry_headings = kernel("estimator", "odometry_headings", "s pi p")


class OdometryHistory(ctypes.Structure):
    """Poses are in a frame of its own that never jumps, with the heading unwrapped."""

    newest_time: float
    _oldest_time: float
    _count: int
    _fields_ = (
        ("_answer", ctypes.c_double * 3),
        *((name, ctypes.c_double) for name in ("_oldest_time", "newest_time")),
        *((name, ctypes.c_double * 3) for name in ("_newest", "_reported")),
        *((name, ctypes.c_int32) for name in ("_count", "_last", "_has_reported")),
        ("_ring", ctypes.c_double * (4 * _KEPT)),
    )

    def __init__(self) -> None:
        self._oldest_time, self.newest_time = math.inf, -math.inf

    def __bool__(self) -> bool:
        return self._count > 0

    @property
    def newest(self) -> Pose:
        return new_pose(_POSE.unpack_from(self._newest))

    def add(self, t: float, reported: Pose) -> bool:
        """Returns whether the reading was accepted."""
        return bool(_record_odometry(self, t, *reported))

    def add_step(self, t: float, step: Pose) -> None:
        """Motion from another source. The next odometry only sets a new reference, so none counts twice."""
        _record_step(self, t, *step)

    def covers(self, t: float) -> bool:
        return self._oldest_time <= t

    def at(self, t: float) -> Pose:
        """Past the newest reading, it goes on a little way at constant velocity."""
        _odometry_at(self, t)
        return new_pose(_POSE.unpack_from(self))

    def step(self, start: float, end: float) -> Pose:
        """The motion from one time to another."""
        _odometry_between(self, start, end)
        return new_pose(_POSE.unpack_from(self))

    def headings(self, times: Floats) -> Floats:
        """At many times at once. NaN outside the readings."""
        found = np.empty(times.shape)
        _odometry_headings(self, np.asarray(times, float).tobytes(), found.size, start_of(found))
        return found

    def sweep(self, t: float, offsets: Floats) -> Floats:
        """The base's pose at each `t + offset`, as seen from the base at `t`."""
        found = np.empty((offsets.size, 3))
        _odometry_along(self, t, np.asarray(offsets, float).tobytes(), len(found), start_of(found))
        return found
