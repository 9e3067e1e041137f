"""Whether the leading pose has earned `tracking`. Trust is hard to gain and, once gained, slow to lose."""

from __future__ import annotations

from estimator.fit import Fit

P = dict(
    head=12.0,
    keep=0.55,
    lose=0.3,
    q0=0.72,
    qs=0.16,
    need=0.55,
    needs=2.0,
    margin=4.0,
    margins=10.0,
    poor=0.75,
    rate=0.15,
    clear=2,
)

AMBIGUOUS = "another place fits as well"
CHECKING = "checking a likely place"
MISFIT = "the scan does not fit the map"
NOWHERE = "no place on this map fits the scan"


class Trust:
    def __init__(self, slices: int) -> None:
        self._slices = slices
        self.trusted = False
        self.reason = CHECKING
        self.head_start = 0.0
        """The log-odds that a hint or a good record is worth against a newcomer."""
        self._doubt = self._credit = 0.0
        self._unrivalled = 0
        self._suspicion = 0.0  # from 0 to 1: that this is the wrong map
        self._proof = 0  # scans tracked on this map

    def start_over(self, *, hinted: bool = False) -> None:
        self.trusted, self.reason = False, CHECKING
        self.head_start = P["head"] if hinted else 0.0
        self._doubt = self._credit = 0.0
        self._unrivalled = 0
        if hinted:
            self._suspicion = 0.0

    def weigh(self, fit: Fit, rival_odds: float) -> None:
        quality = fit.quality
        self.head_start = max(self.head_start - 20 * max(P["keep"] - quality, 0.0), 0.0)
        if self.trusted:
            self._keep(quality, rival_odds)
        else:
            self._gain(fit.agreement, rival_odds)

    def _keep(self, quality: float, rival_odds: float) -> None:
        self._proof += 1
        self._suspicion *= 0.98
        self._doubt = max(self._doubt + P["keep"] - quality, 0.0)
        if self._doubt > P["lose"] or rival_odds > 0:
            head_start = self.head_start
            self.start_over()
            self.head_start, self.reason = head_start, AMBIGUOUS if rival_odds > 0 else MISFIT
        elif not self._doubt:
            self.head_start = min(self.head_start + 1, P["head"])

    def _gain(self, quality: float, rival_odds: float) -> None:
        # In the wrong building some corner will fit for a moment. Each failed search raises the bar for it.
        if quality < P["poor"]:
            ceiling = 1.0 if self._proof < 50 else 0.3
            self._suspicion += P["rate"] / self._slices * (ceiling - self._suspicion)
        else:
            self._suspicion *= 0.995
        suspicion = self._suspicion
        self._credit = max(self._credit + quality - P["q0"] - P["qs"] * suspicion, 0.0)
        clear = rival_odds < -P["margin"] - P["margins"] * suspicion * (1 - self.head_start / P["head"])
        self._unrivalled = self._unrivalled + 1 if clear else 0
        if not self._credit:
            self.reason = NOWHERE if suspicion > 0.5 else MISFIT
        elif not clear:
            self.reason = AMBIGUOUS
        elif (
            self._unrivalled < P["clear"] * self._slices or self._credit < P["need"] + P["needs"] * suspicion
        ):
            self.reason = CHECKING
        else:
            self.trusted, self.reason = True, ""
            self.head_start = max(self.head_start, P["head"] / 2)
