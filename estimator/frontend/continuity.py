"""Whether two scans in a row show the same scene. If not, the robot was moved, whatever the map says."""

from __future__ import annotations

import numpy as np

from estimator.beams import Beams
from estimator.geometry import Pose

_GAP = 0.04  # radians; the earlier scan says nothing about a direction this far from all its beams


def rupture(before: Beams, after: Beams, step: Pose) -> float:
    """The share of the scenery in `after` that `before` contradicts, if the base moved by `step`."""
    points = after.points[after.scenery[np.isfinite(after.ranges)]]
    if before.count < 2 or not len(points):
        return 0.0
    seen = (points @ (1, 1j)) * np.exp(1j * step.theta) + complex(step.x, step.y) - complex(*before.origin)
    angles, ranges = np.angle(seen), np.abs(seen)
    right = before.angles.searchsorted(angles).clip(1, before.count - 1)
    sides = np.stack([right - 1, right])
    comparable = (abs(before.angles[sides] - angles) < _GAP).all(0) & before.scenery[sides].all(0)
    tolerance = 0.12 + 0.03 * ranges
    earlier = before.ranges[sides]
    contradicted = (ranges < earlier.min(0) - tolerance) | (ranges > earlier.max(0) + tolerance)
    # One corridor's near walls are much like another's, so far returns count for more.
    say = np.minimum(ranges, 6.0)
    return float(say[contradicted & comparable].sum() / (say[comparable].sum() + 0.2 * after.count))
