"""How long to wait before trying a failed connection again."""

import math


class Backoff:
    """The pause doubles at each failure. Only a connection that lasts resets it, not a brief one."""

    def __init__(self, first: float, longest: float) -> None:
        self._pause, self._first, self._longest = first, first, longest
        self._working_since = math.inf

    def working(self, now: float) -> None:
        self._working_since = min(self._working_since, now)
        if now - self._working_since >= 2 * self._longest:
            self._pause = self._first

    def failed(self) -> float:
        """Returns the seconds to wait."""
        pause, self._pause, self._working_since = self._pause, min(2 * self._pause, self._longest), math.inf
        return pause
