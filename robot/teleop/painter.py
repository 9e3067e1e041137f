"""Frames as escape sequences that send only what has changed."""

from typing import NamedTuple

from robot.teleop.picture import Cell
from robot.util.log import printable


class Line(NamedTuple):
    """A row of text, which may come from an untrusted source."""

    text: str
    colour: str = ""

    def fitted(self, columns: int) -> str:
        return printable(self.text[:columns]).replace("\n", " ")[:columns]


Frame = list[Line | list[Cell]]


class Painter:
    def __init__(self, colour: bool) -> None:
        self._colour = colour
        self._shown: Frame = []
        self._columns = 0

    def forget(self) -> None:
        """The next frame is sent whole."""
        self._shown = []

    def paint(self, frame: Frame, columns: int) -> str:
        parts = []
        if (len(frame), columns) != (len(self._shown), self._columns):
            parts.append("\x1b[0m\x1b[2J")
            self._shown, self._columns = [Line("")] * len(frame), columns
        for number, (row, old) in enumerate(zip(frame, self._shown, strict=True), 1):
            if row == old:
                continue
            if isinstance(row, Line):
                parts.append(f"\x1b[{number}H{self._ink(row.colour)}\x1b[K{row.fitted(columns)}")
                continue
            cursor, ink = -1, None
            for column, cell in enumerate(row):
                if isinstance(old, Line) or cell != old[column]:
                    if column != cursor:
                        parts.append(f"\x1b[{number};{column + 1}H")
                    if cell[1] != ink:
                        parts.append(self._ink(ink := cell[1]))
                    parts.append(cell[0])
                    cursor = column + 1
        self._shown = frame
        return "".join(parts)

    def _ink(self, colour: str) -> str:
        return f"\x1b[0;{colour}m" if self._colour and colour else "\x1b[0m" * self._colour


class LinePainter(Painter):
    """For a terminal with no escape sequences: the first row over itself, and the others as they change."""

    def paint(self, frame: Frame, columns: int) -> str:
        status, *others = (row for row in frame if isinstance(row, Line))
        lines = [row for row in others if row.text and row not in self._shown] + [status]
        if (rows := [status, *others]) == self._shown:
            return ""
        self._shown = [*rows]
        return "\n".join("\r" + line.fitted(columns - 1).ljust(columns - 1) for line in lines)
