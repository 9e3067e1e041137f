"""Tables of numbers, as programs write them and as spreadsheets save them again."""

from __future__ import annotations

import csv
import math
import re
import sys
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.typing import ArrayLike, NDArray

from maps.support.text import PathLike, quoted, read_lines
from piloc.errors import InputError

MAX_LINES = 2_000_000
MAX_LINE_CHARS = 10_000
MAX_TITLE_LINES = 100
_LARGEST = 1e12
_SEPARATORS = ";\t|, "  # commas and spaces come last, since they also occur within cells
_COMMENT = re.compile(r"\s*#(\s|$|[a-z#])")  # a spreadsheet's #N/A is not a comment
_UNIT = re.compile(r"[\s_]*[(\[](m|s|rad|m/s|rad/s)[)\]]$")
_OTHER_UNIT = re.compile(r"(.+?)[\s_]*[\s_(\[]((?:deg|degrees|°|mm|cm|ms)(?:/s)?)[)\]]?")
_LENGTHS, _ANGLES = {"mm": 0.001, "cm": 0.01}, dict.fromkeys(("deg", "degrees", "°"), math.pi / 180)
_SCALES = {
    **dict.fromkeys(("x", "y", "range"), _LENGTHS),
    **dict.fromkeys(("theta", "bearing"), _ANGLES),
    "v": {f"{unit}/s": scale for unit, scale in _LENGTHS.items()},
    "omega": {f"{unit}/s": scale for unit, scale in _ANGLES.items()},
    "t": {"ms": 0.001},
}
_STAND_INS = {"t": "scan", "theta": "qw"}  # With one of these, the other is not needed.
_COUNTED = ("id", "scan")


@dataclass(frozen=True)
class Table:
    """The columns that were asked for and found. An empty number is NaN; words are in lower case."""

    path: PathLike
    lines: NDArray[np.int64]
    numbers: dict[str, NDArray[np.float64]]
    words: dict[str, list[str]]

    def require(self, holds: ArrayLike, problem: str) -> None:
        """Refuses the table at the first row for which `holds` is false."""
        if not np.all(holds):
            raise InputError(f"{self.path}, line {self.lines[np.argmin(holds)]}: {problem}")

    def choice(self, name: str, choices: Sequence[str]) -> NDArray[np.str_] | None:
        """A column that may hold only certain words, or None if the table lacks it."""
        if name not in self.words:
            return None
        words = self.words[name]
        self.require([word in choices for word in words], f"{name} must be one of {', '.join(choices)}")
        return np.array(words)


def read_table(
    path: PathLike,
    required: Sequence[str],
    *,
    optional: Sequence[str] = (),
    words: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    headless: Sequence[str] = (),
) -> Table:
    """Reads the `required` and `optional` columns as numbers, and any of `words` as text.

    `aliases` maps other headings to those names. `headless` names the columns of a file that has no header.
    """
    with closing(read_lines(path, MAX_LINE_CHARS)) as source:
        head = list(islice(source, MAX_TITLE_LINES + 1))
        start, separator, names, scales = _layout(path, head, required, aliases or {}, headless)
        for name in (*required, *optional, *words):
            if names.count(name) > 1:
                raise InputError(f"{path}, line {start}: two columns are named {name}; rename one")
        numbers = {name: array("d") for name in names if name in required or name in optional}
        texts: dict[str, list[str]] = {name: [] for name in names if name in words}
        place = {name: names.index(name) for name in (*numbers, *texts)}
        needed = max(place[name] for name in required)
        lines, parser = array("q"), _NumberParser()
        for line, cells in _rows(path, chain(head[start:], source), separator, start):
            if any(cells[len(names) :]) or len(cells) <= needed:
                raise InputError(
                    f"{path}, line {line}: has {len(cells)} values for {len(names)} columns; "
                    "fix or delete that line"
                )
            cells += [""] * (len(names) - len(cells))
            lines.append(line)
            for name, column in numbers.items():
                try:
                    column.append(parser.parse(cells[place[name]], scales.get(name, 1.0)))
                except ValueError as error:
                    cause = (
                        f"but {name}s are whole numbers; number them 0, 1, 2" if name in _COUNTED else error
                    )
                    raise InputError(
                        f"{path}, line {line}: {name} is {quoted(cells[place[name]])}, {cause}"
                    ) from None
            for name, text in texts.items():
                text.append(sys.intern(cells[place[name]].lower()))
    if not lines:
        raise InputError(f"{path}: has a header and no rows; is it the right file?")
    columns = {name: np.array(column) for name, column in numbers.items()}
    return Table(path, np.array(lines), columns, texts)


def _layout(
    path: PathLike,
    head: list[str],
    required: Sequence[str],
    aliases: Mapping[str, str],
    headless: Sequence[str],
) -> tuple[int, str, list[str], dict[str, float]]:
    """How many lines come before the rows, what separates the cells, and the columns' names and scales."""
    closest: list[str] = []
    for index, line in enumerate(head):
        for separator in _SEPARATORS:
            cells = _cells(line, separator)
            names, scales = _headings(cells, aliases)
            if separator == " ":
                names = [name for name in names if name]
            found = [name for name in required if name in names]
            # Spaces separate the words of a title too, so such a header must match the row below it.
            if len(found) == len(required) and (separator != " " or _is_header(line, head[index + 1 :])):
                return index + 1, separator, names, scales
            closest = max(closest, found, key=len)
            if headless and len(cells) == len(headless) and all(map(_looks_numeric, cells)):
                return index, separator, list(headless), {}
    missing = ", ".join(name for name in required if name not in closest) or ", ".join(required)
    other = f", or give lines of '{' '.join(headless)}'" if headless else ""
    raise InputError(f"{path}: found no header with {missing}; name the columns in the first line{other}")


def _headings(cells: list[str], aliases: Mapping[str, str]) -> tuple[list[str], dict[str, float]]:
    """A column in another unit is converted, unless the table also has it in ours."""
    names = [_UNIT.sub("", cell.lstrip("#% ").lower()) for cell in cells]
    names, scales = [aliases.get(name, name) for name in names], {}
    for place, heading in enumerate(names):
        found = _OTHER_UNIT.fullmatch(heading) if len(heading) < 40 else None
        name = aliases.get(found[1], found[1]) if found else ""
        if found and found[2] in _SCALES.get(name, ()) and {name, _STAND_INS.get(name)}.isdisjoint(names):
            names[place], scales[name] = name, _SCALES[name][found[2]]
    return names, scales


def _is_header(line: str, following: list[str]) -> bool:
    row = next((row.split() for row in following if row.strip() and row[0] != "#"), [])
    return len(row) == len(line.lstrip("#% ").split()) and any(map(_looks_numeric, row))


def _looks_numeric(cell: str) -> bool:
    return re.fullmatch(r"[-+−]?[\d.,]++([eE][-+]?\d+)?", cell) is not None


def _cells(line: str, separator: str) -> list[str]:
    try:
        return _tidy(next(_reader([line], separator), []))
    except csv.Error:
        return []


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return (line.split() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


def _tidy(cells: list[str]) -> list[str]:
    cells = [cell.strip().strip("\ufeff\u200b\x1a") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(
    path: PathLike, lines: Iterable[str], separator: str, number: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells, without empty rows and comments."""

    def counted() -> Iterator[str]:
        nonlocal number
        for line in lines:
            number += 1
            if number > MAX_LINES:
                raise InputError(f"{path}: longer than the limit of {MAX_LINES:,} lines; split it")
            if not _COMMENT.match(line):
                yield line

    try:
        for row in _reader(counted(), separator):
            if cells := _tidy(row):
                yield number, cells + [""] * (len(row) - len(cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: not CSV ({error}); look for an unclosed quote") from None


class _NumberParser:
    """Takes decimal points or decimal commas, but not both in a file: one would be marking thousands."""

    def __init__(self) -> None:
        self._points = self._commas = False

    def parse(self, cell: str, scale: float) -> float:
        self._points |= "." in cell
        self._commas |= "," in cell
        try:
            value = scale * float(cell.replace(",", ".").replace("−", "-") or "nan")
        except ValueError:
            raise ValueError("which is not a plain number; leave out units and thousands marks") from None
        if self._points and self._commas:
            raise ValueError("but the file mixes points and commas in numbers; use one decimal mark")
        if abs(value) > _LARGEST:
            raise ValueError(f"past the limit of {_LARGEST:g}; use seconds, metres and radians")
        return value
