"""Whether two scans show the same scene. If not, the robot was moved, whatever the map says."""

from __future__ import annotations

import math

from estimator.beams import Beams
from estimator.geometry import Pose
from maps.support.native import kernel

_TOLERANCE = 0.12, 0.03  # metres, and metres for each metre of range
# Shares of the returns that the scan before contradicts.
_USUAL = 0.08  # corners and passers-by account for this much
_EVEN_ODDS, _PER_LOG_ODDS = 0.24, 0.025  # in public logs, driving stays under 0.2 and kidnappings over 0.25

_count_contradicted = kernel("estimator", "count_contradicted", "pp ddd dd", "i")


def break_probability(before: Beams, after: Beams, step: Pose) -> float:
    """The probability that the robot was kidnapped between these scans, and did not move by `step`."""
    share = _count_contradicted(before.address, after.address, *step, *_TOLERANCE) / (after.returns or 1)
    return 1 / (1 + math.exp((_EVEN_ODDS - share) / _PER_LOG_ODDS)) if share > _USUAL else 0.0
