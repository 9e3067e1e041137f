"""The outcome of a calibration, for people and for programs."""

import json
import math
import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from estimator.calibration.calibrate import Calibration
from robot.hardware.mistakes import AT_SOURCE, Changes, Mistake, assembly_mistakes, tick_mistakes
from robot.settings.sections import Settings
from robot.settings.validate import keys_of
from robot.tools.calibration.findings import Finding, findings

_EVIDENCE = {
    "map": "The map shows which way round the scans belong.",
    "mounting": "Another cause fits the motion as well, but would not put the lidar where its settings do.",
    "blame": "Another cause fits the motion as well; this is the one that --blame chose.",
}
_BY_HAND = (
    "To tell by hand, run `piloc run` and `piloc monitor`, and hold a book just ahead of the robot and then "
    "just to its left. If the scan shows it there both times, the lidar is right and the wheels are at fault."
)
_WIDTH = 100


class Report:
    def __init__(self, found: Calibration, settings: Settings) -> None:
        self._found = found
        model, given = found.motion.model, found.given
        self._likeliest = assembly_mistakes(model, given, settings)
        self._alternative = assembly_mistakes(found.other, given, settings) if found.other else []
        self._miscounts = tick_mistakes(model, settings) if found.straights else []
        self._findings = findings(found, settings)
        self._units = {name: key.unit for name, key in keys_of(settings).items()}

    @property
    def ambiguous(self) -> bool:
        return bool(self._alternative)

    @property
    def changes(self) -> Changes:
        """What to write. It is nothing while the cause of a mistake is ambiguous."""
        fixes = {name: to for each in self._likeliest + self._miscounts for name, to in each.cure.items()}
        values = {each.setting: each.write for each in self._findings if each.write is not None}
        return {} if self.ambiguous else fixes | values

    def as_dict(self) -> dict[str, Any]:
        found = self._found
        causes = {"lidar": self._likeliest, "wheels": self._alternative} if self.ambiguous else {}
        return {
            "version": 1,
            "stretches": found.motion.stretches,
            "slips": found.motion.slips,
            "in_map": found.in_map,
            "mistakes": list(map(asdict, self._certain)),
            "either": {part: list(map(asdict, mistakes)) for part, mistakes in causes.items()},
            "evidence": found.evidence or None,
            "values": {
                each.setting: {
                    "now": each.now,
                    "value": None if each.advice else each.value,
                    "sigma": None if each.advice else each.sigma,
                    "unit": self._units[each.setting],
                    "advice": each.advice or None,
                }
                for each in self._findings
            },
            "changes": self.changes,
        }

    def as_text(self) -> str:
        found = self._found
        against = "the map" if found.in_map else "maps made from the drive itself"
        summary = (
            f"Fitted to {found.motion.stretches:,} stretches, of which {found.motion.slips:,} slipped. "
            f"Beams were compared with {against}."
        )
        parts = [self._mistakes(), self._table(), self._advice(), [_wrapped(summary)]]
        return "\n\n".join(filter(None, map("\n".join, parts)))

    @property
    def _certain(self) -> list[Mistake]:
        return ([] if self.ambiguous else self._likeliest) + self._miscounts

    def _mistakes(self) -> Iterator[str]:
        for mistake in self._certain:
            yield _wrapped(f"Mistake: {_with_fix(mistake)}.")
        if self.ambiguous:
            yield "One of two things is wrong, and they give exactly the same readings:"
            for part, mistakes in (("lidar", self._likeliest), ("wheels", self._alternative)):
                yield _wrapped(f"  --blame {part:6}  {', and '.join(map(_with_fix, mistakes))}.", 18)
            yield _wrapped(f"{_BY_HAND} The values below assume that it is the lidar.")
        elif self._likeliest and self._found.evidence:
            yield _EVIDENCE[self._found.evidence]

    def _table(self) -> Iterator[str]:
        yield f"{'setting':24}{'now':>10}  {'found':>10}   {'1 σ':14}{'to write':>10}"
        for each in self._findings:
            to_write = "" if each.write is None or self.ambiguous else f"{each.write:g}"
            shown = _measured(each, self._units[each.setting])
            yield f"{each.setting:24}{each.now:>10.5g}  {shown:27}{to_write:>10}".rstrip()

    def _advice(self) -> Iterator[str]:
        for advice in dict.fromkeys(each.advice for each in self._findings if each.advice):
            names = ", ".join(each.setting for each in self._findings if each.advice == advice)
            yield _wrapped(f"For {names}: {advice}.", 2)


def _with_fix(mistake: Mistake) -> str:
    fix = " and ".join(f"{name} = {json.dumps(value)}" for name, value in mistake.cure.items())
    return f"{mistake.what}; " + (f"set {fix}" if fix else AT_SOURCE)


def _measured(finding: Finding, unit: str) -> str:
    if finding.advice:
        return "not determined".rjust(20)
    digits = min(max(1 - math.floor(math.log10(finding.sigma or 1e-3)), 1), 6)
    return f"{finding.value:>10.{digits}f} ± {finding.sigma:.{digits}f} {unit}"


def _wrapped(text: str, indent: int = 0) -> str:
    """A setting stays on one line with its value."""
    glued = text.replace(" = ", "\0=\0")
    return textwrap.fill(glued, _WIDTH, subsequent_indent=" " * indent).replace("\0", " ")
