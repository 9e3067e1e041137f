"""Finds the mistakes in a map that loads well enough, and is not what its owner meant."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from maps.grid import FREE, OCCUPIED, OccupancyGrid
from maps.support.plausible import degrees_for_radians, smaller_unit
from piloc.errors import InputError

_USUAL, _COARSE, _USELESS, _FINE = 0.05, 0.5, 1.0, 0.002  # resolutions
_SAMPLED = 250_000  # cells
_MOSTLY_WALL = 0.6  # of the known cells; a race track drawn on black can be this, but it has room on it
_NEARLY_ALL, _THIN = 0.85, 0.1
_ROBOT = 0.15  # metres: the radius of a small one


class Mistake(NamedTuple):
    text: str
    """The cause, and what to write."""
    fatal: bool = False
    """No pose in this map could be right."""


def mistakes_in(grid: OccupancyGrid, negate: bool | None = None) -> Iterator[Mistake]:
    """`negate` is the one in the map's YAML, if it has one."""
    cell, yaw = grid.resolution, grid.origin[2]
    if cell > _COARSE:
        yield Mistake(
            f"resolution is {cell:g} m for each cell; {smaller_unit(cell, _USUAL)}", cell >= _USELESS
        )
    elif cell < _FINE:
        yield Mistake(f"resolution is {cell:g} m for each cell; it is usually about {_USUAL:g}")
    if cause := degrees_for_radians(yaw):
        yield Mistake(f"the origin's yaw is {yaw:g} radians; {cause}")
    invert = "change negate in its YAML" if negate is None else f"write negate: {int(not negate)}"
    if not any((row == FREE).any() for row in grid.cells):
        yield Mistake(f"the map has no free space; check its thresholds, or {invert}", fatal=True)
    elif not any((row == OCCUPIED).any() for row in grid.cells):
        yield Mistake("the map has no walls; check its negate and thresholds")
    else:
        share, roomy = _walls_and_room(grid)
        if share > _NEARLY_ALL or (share > _MOSTLY_WALL and roomy < _THIN):
            amount = "nearly all" if share > _NEARLY_ALL else "most"
            text = f"{amount} of the map is wall ({share:.0%}); the image looks inverted, so {invert}"
            yield Mistake(text, fatal=roomy < _THIN)


def require_usable(grid: OccupancyGrid) -> None:
    for mistake in mistakes_in(grid):
        if mistake.fatal:
            raise InputError(mistake.text)


def _walls_and_room(grid: OccupancyGrid) -> tuple[float, float]:
    """The share of the known cells that are wall, and the share of the free ones where a robot fits."""
    stride = math.ceil(math.sqrt(grid.cells.size / _SAMPLED))
    sample = grid.cells[::stride, ::stride]
    rows, columns = (stride * index for index in np.nonzero(sample == FREE))
    walls = np.count_nonzero(sample == OCCUPIED)
    if walls <= _MOSTLY_WALL * (walls + len(rows)):
        return 0.0, 1.0
    reach, roomy = math.ceil(_ROBOT / grid.resolution), np.ones(len(rows), bool)
    for up, across in reach * (np.argwhere(np.ones((3, 3))) - 1):
        at = (rows + up).clip(0, grid.height - 1), (columns + across).clip(0, grid.width - 1)
        roomy &= grid.cells[at] == FREE
    return float(walls / (walls + len(rows))), float(roomy.sum() / max(len(rows), 1))
