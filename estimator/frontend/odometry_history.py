"""The last few seconds of odometry, cleaned of glitches, for any moment that a beam asks about."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from estimator.beams import KNOTS
from estimator.geometry import Floats, Pose

_KEPT = 1024
_FARTHEST = 1e7  # metres or radians
# A step is a glitch, such as a counter's wrap, past this allowance and this rate, in metres or radians.
_ALLOWANCE, _FASTEST = 1.0, 10.0
_MIN_RESTART = 0.15  # metres or radians; scan matching takes out a smaller jump
_FAST = 1.0  # metres or radians in a second
_LONGEST_GUESS = 0.3  # seconds that late odometry is extrapolated for
_SPEED_WINDOW = 0.04  # seconds; readings closer than this give a noisy speed

_Sample = tuple[float, float, float, float]


class OdometryHistory:
    """Poses are in a frame of its own that never jumps, with the heading unwrapped."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque(maxlen=_KEPT)
        self._reported: Pose | None = None

    def __bool__(self) -> bool:
        return bool(self._samples)

    @property
    def newest_time(self) -> float:
        return self._samples[-1][0] if self._samples else -math.inf

    @property
    def newest(self) -> Pose:
        return Pose(*self._samples[-1][1:])

    def add(self, t: float, reported: Pose) -> bool:
        """Returns whether the reading was accepted."""
        x, y, theta = reported
        if not (math.isfinite(t) and abs(x) + abs(y) + abs(theta) < _FARTHEST):
            return False
        step = self._reported.step_to(reported) if self._reported else None
        limit = _ALLOWANCE + _FASTEST * max(t - self.newest_time, 0.0)
        accepted = step is None or (math.hypot(step.x, step.y) < limit and abs(step.theta) < limit)
        accepted = accepted and not (step and self._restarted(t, step, reported))
        self.add_step(t, step if step and accepted else self.guess_step(t))
        self._reported = reported
        return accepted

    def guess_step(self, t: float) -> Pose:
        """The motion from the newest reading to `t`, at constant velocity."""
        return self.newest.step_to(self._extrapolated(t)) if self._samples else Pose()

    def add_step(self, t: float, step: Pose) -> None:
        """Motion from another source. The next odometry only sets a new reference, so none counts twice."""
        samples, self._reported = self._samples, None
        last = self.newest if samples else Pose()
        x, y, _ = last.compose(step)
        # Order of arrival is trusted over stamps, which step back in real logs.
        while samples and samples[-1][0] >= t:
            samples.pop()
        samples.append((t, x, y, last.theta + step.theta))

    def covers(self, t: float) -> bool:
        return bool(self._samples) and self._samples[0][0] <= t

    def at(self, t: float) -> Pose:
        after = None
        for before in reversed(self._samples):
            if before[0] <= t:
                break
            after = before
        if after is None:
            return self._extrapolated(t)
        if after is before:
            return Pose(*before[1:])
        (start, x, y, theta), (end, x1, y1, theta1) = before, after
        share = (t - start) / (end - start)
        return Pose(x + share * (x1 - x), y + share * (y1 - y), theta + share * (theta1 - theta))

    def headings(self, times: Floats) -> Floats:
        """At many times at once. NaN outside the readings."""
        earliest, stamps, headings = times.min(), [], []
        for t, _, _, theta in reversed(self._samples):
            stamps.append(t)
            headings.append(theta)
            if t <= earliest:
                break
        return np.interp(times, stamps[::-1], headings[::-1], np.nan, np.nan)

    def sweep(self, t: float, offsets: Floats) -> Floats:
        """The base's pose at each `t + offset`, as seen from the base at `t`."""
        if len(offsets) <= KNOTS:
            end = self.at(t)
            return np.reshape([end.step_to(self.at(t + offset)) for offset in offsets.tolist()], (-1, 3))
        knots = np.linspace(offsets.min(initial=0.0), 0.0, KNOTS)
        return np.column_stack([np.interp(offsets, knots, column) for column in self.sweep(t, knots).T])

    def _restarted(self, t: float, step: Pose, reported: Pose) -> bool:
        """Whether the reading is far better explained as a step from zero than as one from the last."""
        if math.hypot(*step) < _MIN_RESTART:
            return False
        guess, unguessed = self.guess_step(t), max(t - self.newest_time - _LONGEST_GUESS, 0.0)
        from_zero = min(math.dist(reported, guess), math.hypot(*reported))
        return math.dist(step, guess) > _MIN_RESTART + _FAST * unguessed + 3 * from_zero

    def _extrapolated(self, t: float) -> Pose:
        end, last = self.newest_time, self.newest
        if t <= end:
            return last
        earlier = next(
            (sample for sample in reversed(self._samples) if end - sample[0] >= _SPEED_WINDOW), None
        )
        if earlier is None:
            return last
        share = min(t - end, _LONGEST_GUESS) / (end - earlier[0])
        step = Pose(*earlier[1:]).step_to(last)
        # The chord of the same arc, extended: it leaves at half of the new turn, not half of the old.
        swing = step.theta * (share - 1) / 2
        c, s = share * math.cos(swing), share * math.sin(swing)
        x, y, _ = last.compose(Pose(c * step.x - s * step.y, s * step.x + c * step.y))
        return Pose(x, y, last.theta + share * step.theta)
