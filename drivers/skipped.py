"""One bad record of a log costs that record, and no more."""

from piloc.errors import InputError

_HOPELESS = 1000  # bad records before any good one


class Skipped:
    """Counts a log's records. `unit` is what they are called, in the plural."""

    def __init__(self, name: str, unit: str) -> None:
        self.good = self.bad = self._faults = 0
        self._name, self._unit, self._first = name, unit, ""

    def add(self, cause: str, *, in_one_piece: bool = False) -> None:
        """`in_one_piece` says that it was lost with the one before, and so says nothing of the rest."""
        self.bad, self._first = self.bad + 1, self._first or cause
        self._faults += not in_one_piece
        if self._faults >= _HOPELESS and not self.good:
            raise self._refusal()

    def finish(self, warnings: list[str]) -> None:
        """Refuses a log that was mostly bad."""
        if self.bad > self.good:
            raise self._refusal()
        if self.bad:
            warnings.append(f"{self._name}: skipped {self._count}. The first: {self._first}")

    @property
    def _count(self) -> str:
        return f"{self.bad:,} of {self.good + self.bad:,} {self._unit}"

    def _refusal(self) -> InputError:
        return InputError(f"{self._name}, {self._first}; {self._count} are bad, so fix it or copy it again")
