"""Whether two scans show the same scene. If not, the robot was moved, whatever the map says."""

from __future__ import annotations

import math

import numpy as np

from estimator.beams import Beams
from estimator.geometry import Floats, Pose
from maps.support.native import kernel

_TOLERANCE = 0.12, 0.03  # metres, and metres for each metre of range
# Shares of the returns that the scan before contradicts.
_USUAL = 0.08  # corners and passers-by account for this much
_EVEN_ODDS, _PER_LOG_ODDS = 0.24, 0.025  # in public logs, driving stays under 0.2 and kidnappings over 0.25

_reproject = kernel("estimator", "reproject", "pp ddd p")


def reprojection_errors(before: Beams, after: Beams, step: Pose) -> Floats:
    """For each beam of `after`, how far it ends from the surface that `before` saw there, or NaN."""
    errors = np.empty(after.count)
    _reproject(before.address, after.address, *step, errors.ctypes.data)
    return errors


def break_probability(before: Beams, after: Beams, step: Pose) -> float:
    """The probability that the robot was kidnapped between these scans, and did not move by `step`."""
    contradicted = reprojection_errors(before, after, step) > _TOLERANCE[0] + _TOLERANCE[1] * after.ranges
    share = np.count_nonzero(contradicted) / max(after.returns, 1)
    return 1 / (1 + math.exp((_EVEN_ODDS - share) / _PER_LOG_ODDS)) if share > _USUAL else 0.0
