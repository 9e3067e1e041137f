"""Detects when the EKF or MCL is lost."""

from __future__ import annotations

from estimator.landmarks.landmark_index import ANY, UNKNOWN_ID, Rows

_POOR_SHARE = 0.5
_LOST_AFTER = 5  # frames


class LossDetector:
    """Counts consecutive frames that fit the map badly."""

    def __init__(self) -> None:
        self._frames, self._several = 0, False
        self._first = ANY

    def note(self, matched: float, named: Rows) -> None:
        usable = named[named != UNKNOWN_ID]
        if not usable.size:
            return
        if matched >= _POOR_SHARE:
            self.clear()
            return
        if not self._frames:
            self._first = int(usable[0])
        self._frames += 1
        # One landmark that is misread or was moved can fail for ever, and fits a whole circle of poses.
        self._several |= bool((usable != self._first).any()) or int((usable == ANY).sum()) > 1

    def clear(self) -> None:
        self._frames, self._several = 0, False

    @property
    def failing(self) -> bool:
        return self._frames > 0

    @property
    def lost(self) -> bool:
        return self._frames >= _LOST_AFTER and self._several
