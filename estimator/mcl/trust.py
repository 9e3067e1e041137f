"""Whether the leading pose has earned `tracking`. Trust is hard to gain and, once gained, slow to lose."""

from __future__ import annotations

import math
from collections.abc import Callable

from estimator.models.fit import Fit

# Levels of Fit.agreement. True poses in public logs stay over 0.85, and over 0.55 in a dense crowd. The best
# pose in the wrong building has a median of 0.65, and passes 0.9 about one scan in twenty.
_KEEP, _GAIN, _POOR = 0.55, 0.72, 0.75
_DOUBT_LIMIT = 0.3  # agreement short of _KEEP, summed over scans, that ends trust
_CREDIT_NEEDED = 0.55  # agreement beyond _GAIN, summed likewise, that earns it
_STALENESS = 0.1  # the share of that credit that a repeated view loses
_MARGIN, _WIDE_MARGIN = 4.0, 8.0  # log-odds over all rivals together
_SWEEPS = 3  # searches of the whole map that must turn up no rival
_PROOF = 60  # scans
_HEAD_START = 12.0
_ALLOWANCE = 25.0
# A fall in evidence from one scan to the next is a shock if it is large, or if the two scans disagree too.
_SHOCK, _TREMOR, _RUPTURE = 14.0, 4.0, 0.25
_SHAKEN_SCANS = 15

AMBIGUOUS = "another place fits as well"
CHECKING = "checking a likely place"
MISFIT = "the scan does not fit the map"
NOWHERE = "no place on this map fits the scan"


class Trust:
    def __init__(self, slices: int) -> None:
        """`slices` is how many scans one search of the whole map takes."""
        self._slices = slices
        self._suspicion = 0.0  # from 0 to 1, that this is the wrong map
        self._failed_searches, self._scans_trusted = 0.0, 0
        self._hinted = False
        self.start_over()

    def start_over(self, *, hinted: bool = False) -> None:
        self._withdraw(CHECKING)
        self.head_start = _HEAD_START if hinted else 0.0
        """The log-odds that a hint or a good record is worth against a newcomer."""
        self._calm_scans, self._last_evidence = math.inf, -math.inf
        if hinted:
            self._hinted = True
            self._suspicion = self._failed_searches = 0.0

    @property
    def allowance(self) -> float:
        """The evidence that the pose is forgiven in each scan: maps have flaws, and robots seldom fly."""
        return _ALLOWANCE if self._favoured and self._calm_scans >= _SHAKEN_SCANS else 0.0

    @property
    def shaken(self) -> bool:
        """Whether the scene changed so lately that the whole map deserves a look."""
        return self._calm_scans < 2 * self._slices

    def notice(self, fit: Fit, rupture: Callable[[], float]) -> None:
        """A flaw in the map comes into view bit by bit. A kidnapping changes everything at once."""
        evidence = fit.evidence
        fall, self._last_evidence = self._last_evidence - evidence, evidence
        self._calm_scans += 1
        if fall > _SHOCK or (fall > _TREMOR and rupture() > _RUPTURE):
            self._calm_scans = 0
            if self.trusted and fit.agreement(lenient=False) < _POOR and rupture() > 2 * _RUPTURE:
                self._withdraw(MISFIT)

    def yields_to(self, rival: Fit, odds: float) -> bool:
        """Whether a rival should take the lead. Fitting less badly does not unseat a trusted pose."""
        return odds > _HEAD_START / 2 and rival.agreement(lenient=False) > _POOR if self.trusted else odds > 1

    def weigh(self, fit: Fit, rival_odds: float, *, moved: bool = True) -> None:
        agreement = fit.agreement(lenient=True)
        self.head_start = max(self.head_start - 20 * max(_KEEP - agreement, 0.0), 0.0)
        if self.trusted:
            self._keep(agreement, rival_odds)
        else:
            if not (moved or self._proven):
                # On a suspect map, a middling fit must not earn trust just by being seen again and again.
                self._credit *= 1 - _STALENESS * self._suspicion
            self._gain(fit.agreement(lenient=self._favoured), rival_odds)

    @property
    def _favoured(self) -> bool:
        return self.trusted or self.head_start > _HEAD_START / 2

    @property
    def _proven(self) -> bool:
        """A map that has worked is the right one."""
        return self._scans_trusted >= _PROOF

    def _withdraw(self, reason: str) -> None:
        self.trusted, self.reason = False, reason
        self._doubt = self._credit = 0.0
        self._unrivalled_scans = 0.0

    def _keep(self, agreement: float, rival_odds: float) -> None:
        self._scans_trusted += 1
        self._suspicion *= 0.98
        # With no hint, a first good fit may be luck in the wrong building, so it must stay good a while.
        on_probation = not (self._hinted or self._proven)
        self._doubt = max(self._doubt + (_POOR if on_probation else _KEEP) - agreement, 0.0)
        if self._doubt > _DOUBT_LIMIT:
            self._withdraw(MISFIT)
            self._suspicion = max(self._suspicion, 0.5 * on_probation)
        elif rival_odds > 0:
            self._withdraw(AMBIGUOUS)
        elif not self._doubt:
            self.head_start = min(self.head_start + 1, _HEAD_START)

    def _gain(self, agreement: float, rival_odds: float) -> None:
        # In the wrong building some corner will fit for a moment, so each failed search raises every bar.
        proven = self._proven
        if agreement < _POOR:
            self._suspicion += 0.15 / self._slices * ((0.3 if proven else 1.0) - self._suspicion)
            self._failed_searches += 1 / self._slices
        else:
            self._suspicion *= 0.995
        suspicion = self._suspicion
        self._credit = max(self._credit + agreement - _GAIN - 0.16 * suspicion, 0.0)
        needed = _CREDIT_NEEDED + 2 * suspicion + (0 if proven else min(0.04 * self._failed_searches, 10))
        clear = rival_odds < -_MARGIN - 10 * suspicion * (1 - self.head_start / _HEAD_START)
        wide = rival_odds < -_WIDE_MARGIN  # among look-alikes, the true place may take more searching
        self._unrivalled_scans = (self._unrivalled_scans + (1 if wide else 0.3)) * clear
        if not self._credit:
            self.reason = NOWHERE if suspicion > 0.5 else MISFIT
        elif not clear:
            self.reason = AMBIGUOUS
        elif self._unrivalled_scans < _SWEEPS * self._slices or self._credit < needed:
            self.reason = CHECKING
        else:
            self.trusted, self.reason = True, ""
            self.head_start = max(self.head_start, _HEAD_START / 2)
