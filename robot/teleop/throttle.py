"""Speeds from keys. A terminal does not report a key's release: it only stops repeating it."""

import math

FIRST_HOLD_S = 0.7
"""Outlasts the pause before a held key repeats, which is commonly from 0.25 to 0.66 s."""
REPEAT_HOLD_S = 0.25
GEARS = ((0.05, 0.2), (0.1, 0.4), (0.2, 0.6), (0.3, 0.9), (0.4, 1.2), (0.6, 1.5))
"""In m/s and rad/s."""
DIRECTIONS = {
    **dict.fromkeys(("w", "up"), (1, 0)),
    **dict.fromkeys(("s", "down"), (-1, 0)),
    **dict.fromkeys(("a", "left"), (0, 1)),
    **dict.fromkeys(("d", "right"), (0, -1)),
}
_BURST = 3


class Throttle:
    def __init__(self) -> None:
        self.gear = 2
        self._direction = (0, 0)
        self._pressed = self._until = -math.inf

    def press(self, key: str, now: float, together: int = 1) -> None:
        """`together` counts the driving keys that came at once. Keys never add up to a longer drive."""
        direction = DIRECTIONS[key]
        repeats = direction == self._direction and now - self._pressed < FIRST_HOLD_S
        # A burst of keys was delayed on the way, so it may extend a drive but not start one.
        if together < _BURST or (repeats and now < self._until):
            self._until = now + (REPEAT_HOLD_S if repeats else FIRST_HOLD_S)
        else:
            self.release()
        self._direction, self._pressed = direction, now

    def release(self) -> None:
        self._until = -math.inf

    def speeds(self, now: float) -> tuple[float, float]:
        if now >= self._until:
            return 0.0, 0.0
        (v, omega), (ahead, left) = GEARS[self.gear], self._direction
        return v * ahead, omega * left
