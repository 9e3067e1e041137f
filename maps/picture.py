"""A picture of a map for people, with paths on it, a legend and a scale bar."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from maps.grid import FREE, OCCUPIED, OccupancyGrid
from maps.support.atomic import atomic_write
from maps.support.text import PathLike

BLUE, AMBER, RED = "#1463d6", "#f5b041", "#dc2f45"
_INK, _PAPER, _UNKNOWN = (38, 45, 58), (255, 255, 255), (224, 228, 234)
_LONG_SIDE, _MIN_WIDTH, _FOOTER, _PAD = 1400, 900, 60, 20
_LETTER, _LINE = 9, 26  # pixels
_MARGIN = 0.03
_SMOOTHING = 2  # Pillow's lines are jagged, so they are drawn this much larger and scaled down
_JUMP = 1.0


class Trace(NamedTuple):
    """A path to draw. Later ones lie on top."""

    label: str
    points: NDArray[np.float64]
    """Rows that start with x and y in the map frame. NaN breaks the line."""
    colour: str = BLUE
    width: float = 2.0
    """Pixels."""
    mark_start: bool = False
    shape: Literal["path", "rings", "dots"] = "path"
    """What the legend shows. Only in a path is an unusually long stretch a jump, to be left as a gap."""


def save_picture(path: PathLike, grid: OccupancyGrid, traces: Sequence[Trace] = ()) -> None:
    picture = draw_map(grid, traces)
    with atomic_write(path) as file:
        picture.save(file, "PNG")


def draw_map(grid: OccupancyGrid, traces: Sequence[Trace] = (), caption: str = "") -> Image.Image:
    """The known part of the map, with its cells upright whatever the origin's yaw."""
    grid = grid.cropped()
    grid = grid.cropped(_MARGIN * max(grid.cells.shape) * grid.resolution)
    scale = _LONG_SIDE / max(grid.cells.shape)
    if scale >= 1:  # whole pixels keep the cells crisp and even
        scale = round(scale)
    plan = _plan(grid, scale)
    for trace in traces:
        column, row = grid.to_grid(trace.points[:, 0], trace.points[:, 1])
        pixels = np.column_stack([column, grid.height - row]) * scale
        plan.paste(trace.colour, mask=_stroke(trace, pixels, plan.size, scale / grid.resolution))
    picture = Image.new("RGB", (max(plan.width, _MIN_WIDTH), plan.height + _FOOTER), _UNKNOWN)
    picture.paste(plan, ((picture.width - plan.width) // 2, 0))
    _draw_footer(picture, traces, scale / grid.resolution)
    return _captioned(picture, caption) if caption else picture


def _captioned(picture: Image.Image, caption: str) -> Image.Image:
    lines = textwrap.wrap(caption, (picture.width - 2 * _PAD) // _LETTER)
    whole = Image.new("RGB", (picture.width, picture.height + _LINE * len(lines) + _PAD // 2), _PAPER)
    whole.paste(picture)
    for row, line in enumerate(lines):
        ImageDraw.Draw(whole).text((_PAD, picture.height + _LINE * row), line, _INK, _font())
    return whole


def _plan(grid: OccupancyGrid, scale: float) -> Image.Image:
    cells = grid.cells[::-1]
    for axis, length in enumerate(grid.cells.shape):
        starts = (np.arange(math.ceil(length * scale)) / scale).astype(int).clip(max=length - 1)
        cells = np.maximum.reduceat(cells, starts, axis)  # when shrinking, thin walls survive
    colours = np.full((256, 3), _UNKNOWN, np.uint8)
    colours[[FREE, OCCUPIED]] = _PAPER, _INK
    return Image.fromarray(colours[cells.view(np.uint8)])


def _stroke(
    trace: Trace, pixels: NDArray[np.float64], size: tuple[int, int], per_metre: float
) -> Image.Image:
    """The trace as a mask. A jump is left as a gap, since the robot did not drive there."""
    mask = Image.new("L", (size[0] * _SMOOTHING, size[1] * _SMOOTHING))
    pen, radius = ImageDraw.Draw(mask), trace.width * _SMOOTHING / 2
    rows = np.flatnonzero((abs(pixels) < 4 * _LONG_SIDE).all(1))
    points = pixels[rows] * _SMOOTHING
    steps = np.hypot(*np.diff(points, axis=0).T)
    usual = float(np.percentile(steps, 90)) if len(steps) else 0.0
    longest = max(_JUMP * per_metre * _SMOOTHING, 4 * usual) if trace.shape == "path" else math.inf
    breaks = (np.diff(rows) > 1) | (steps > longest)
    for run in np.split(points, np.flatnonzero(breaks) + 1):
        if len(run):
            pen.line(run.ravel().tolist(), 255, round(2 * radius), "curve")
            for x, y in run[[0, -1]]:
                pen.ellipse((x - radius, y - radius, x + radius, y + radius), 255)
    if trace.mark_start and len(points):
        (x, y), ring = points[0], 9 * _SMOOTHING
        pen.ellipse((x - ring, y - ring, x + ring, y + ring), outline=255, width=3 * _SMOOTHING)
    return mask.reduce(_SMOOTHING)


def _draw_footer(picture: Image.Image, traces: Sequence[Trace], per_metre: float) -> None:
    pen, font = ImageDraw.Draw(picture), _font()
    top = picture.height - _FOOTER
    x, y = float(_PAD), top + _FOOTER // 2
    pen.rectangle((0, top, *picture.size), _PAPER)

    def write(left: float, text: str) -> float:
        text = text.encode("latin-1", "replace").decode("latin-1")  # all that Pillow's own font holds
        pen.text((left, y - font.getbbox("X")[3] * 0.62), text, _INK, font)
        return left + pen.textlength(text, font)

    for trace in traces:
        width = 8 if trace.shape == "dots" else 28
        if trace.shape == "path":
            pen.line((x, y, x + width, y), trace.colour, 5)
        elif trace.shape == "rings":
            pen.ellipse((x, y - 7, x + width, y + 7), outline=trace.colour, width=2)
        else:
            pen.ellipse((x, y - 4, x + width, y + 4), trace.colour)
        x = write(x + width + 8, trace.label) + 26
    for trace in traces:
        if trace.mark_start:
            pen.ellipse((x, y - 8, x + 16, y + 8), outline=trace.colour, width=3)
            x = write(x + 24, "start") + 26
    metres = _round_down(picture.width / 5 / per_metre)
    right = picture.width - _PAD
    left = right - metres * per_metre
    pen.line([(left, y - 6), (left, y + 4), (right, y + 4), (right, y - 6)], _INK, 2)
    label = f"{metres:g} m"
    write(left - 10 - pen.textlength(label, font), label)


def _round_down(length: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    unit = 10.0 ** math.floor(math.log10(length))
    return unit * (5 if length >= 5 * unit else 2 if length >= 2 * unit else 1)


def _font() -> Any:
    try:
        return ImageFont.load_default(18)
    except TypeError:  # before Pillow 10.1 there is one small size
        return ImageFont.load_default()
