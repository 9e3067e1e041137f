"""Draws on a map. Its size and its frame stay as they are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from PIL import Image, ImageDraw

from maps.grid import FREE, OCCUPIED, OccupancyGrid
from piloc.errors import InputError

_MAX_CELLS = 4_000_000  # in the box round one stroke


def draw_stroke(
    grid: OccupancyGrid, points: Sequence[tuple[float, float]], width: float, *, erase: bool
) -> None:
    """Erasing makes walls free, and leaves unknown space unknown. A wall is at least two cells thick."""
    path, radius = np.column_stack(grid.to_grid(*np.transpose(points))), max(width / grid.resolution / 2, 1.0)
    low, high = np.floor(path.min(0) - radius), np.ceil(path.max(0) + radius)
    if math.prod((high - low).tolist()) > _MAX_CELLS or (high - low).max() > math.sqrt(100 * _MAX_CELLS):
        raise InputError(f"a stroke spans over the limit of {_MAX_CELLS:,} cells; draw it in parts")
    left, bottom = np.maximum(low, 0).astype(int)
    cells = grid.cells[bottom : max(int(high[1]), 0), left : max(int(high[0]), 0)]
    if not cells.size:
        return
    mask = Image.new("1", cells.shape[::-1])
    pen, spots = ImageDraw.Draw(mask), (path - (left, bottom)).tolist()
    for x, y in spots:
        pen.ellipse((x - radius + 0.5, y - radius + 0.5, x + radius - 0.5, y + radius - 0.5), 1)
    for start, end in pairwise(spots):
        pen.line((*start, *end), 1, round(2 * radius))
    under = np.asarray(mask)
    cells[under & (cells == OCCUPIED) if erase else under] = FREE if erase else OCCUPIED
