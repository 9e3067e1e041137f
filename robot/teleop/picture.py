"""The map, the scan and the robot as characters, each of which holds two dots by four."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats, Pose
from maps.grid import FREE, OCCUPIED, OccupancyGrid
from piloc.framing import Message

Cell = tuple[str, str]
"""A character, and the parameters of the escape sequence that colours it."""
Dots = NDArray[np.bool_]

SCALES = (0.0125, 0.025, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56, 0.8, 1.6, 3.2, 6.4)
"""Metres to a dot."""
_BRAILLE = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
# By what is drawn (nothing, wall or scan), then by the floor beneath (unknown or free).
_COLOURS = [f"38;5;{ink};48;5;{floor}" for ink in (255, 255, 48) for floor in (233, 238)]
_ROBOT_COLOUR = "1;38;5;16;48;5;220"


class View(NamedTuple):
    """The middle of the picture in the map frame, metres to a dot, and its size in characters."""

    x: float
    y: float
    scale: float
    columns: int
    rows: int

    def to_dots(self, x: Floats | float, y: Floats | float) -> tuple[Floats, Floats]:
        """Across and down, from the top left corner."""
        across, up = (np.asarray(x) - self.x) / self.scale, (np.asarray(y) - self.y) / self.scale
        return self.columns + across, 2 * self.rows - up

    def marked(self, x: Floats, y: Floats) -> Dots:
        across, down = self.to_dots(x, y)
        dots = np.zeros((4 * self.rows, 2 * self.columns), bool)
        inside = (across >= 0) & (across < dots.shape[1]) & (down >= 0) & (down < dots.shape[0])
        dots[down[inside].astype(int), across[inside].astype(int)] = True
        return dots

    def following(self, pose: Pose) -> View:
        """It moves only when the robot leaves the middle half, since every character must then be sent."""
        if max(abs(pose.x - self.x) / self.columns, abs(pose.y - self.y) / (2 * self.rows)) < self.scale / 2:
            return self
        return self._replace(x=pose.x, y=pose.y)

    def holding(self, grid: OccupancyGrid) -> View:
        x, y = grid.to_map([0, 0, grid.width, grid.width], [0, grid.height, 0, grid.height])
        needed = max(np.ptp(x) / (2 * self.columns), np.ptp(y) / (4 * self.rows))
        scale = next((scale for scale in SCALES if scale >= needed), SCALES[-1])
        return self._replace(x=float(x.mean()), y=float(y.mean()), scale=scale)


def ground(view: View, grid: OccupancyGrid | None) -> tuple[Dots, Dots]:
    """The dots that are walls, and those that are free."""
    x, y = np.meshgrid(
        view.x + view.scale * (np.arange(2 * view.columns) + 0.5 - view.columns),
        view.y - view.scale * (np.arange(4 * view.rows) + 0.5 - 2 * view.rows),
    )
    if grid is None:
        return np.zeros(x.shape, bool), np.zeros(x.shape, bool)
    under = grid.at(x, y)
    # A thin wall can pass between the dots' centres, so each wall cell in sight marks a dot too.
    columns, rows = (np.maximum(part, 0) for part in grid.to_grid(x[[0, -1]], y[[0, -1]]))
    left, low = int(columns.min()), int(rows.min())
    row, column = np.nonzero(grid.cells[low : int(rows.max()) + 1, left : int(columns.max()) + 1] == OCCUPIED)
    walls = view.marked(*grid.to_map(left + column + 0.5, low + row + 0.5))
    return walls | (under == OCCUPIED), under == FREE


def scan_points(scan: Message | None) -> tuple[Floats, Floats]:
    """Where the beams end, in the map frame."""
    if scan is None or scan["x"] is None:
        return np.empty(0), np.empty(0)
    mount = scan["mount"]
    lidar = Pose(scan["x"], scan["y"], scan["theta"]).compose(Pose(mount["x"], mount["y"], mount["yaw"]))
    angles, ranges = (np.frombuffer(scan[key], "<f4").astype(float) for key in ("angles", "ranges"))
    hit = np.isfinite(ranges) & np.isfinite(angles)
    angles = lidar.theta + (-angles[hit] if mount["upside_down"] else angles[hit])
    return lidar.x + ranges[hit] * np.cos(angles), lidar.y + ranges[hit] * np.sin(angles)


def draw(
    view: View, floor: tuple[Dots, Dots], scan: Message | None, pose: Pose | None, braille: bool
) -> list[list[Cell]]:
    def packed(dots: Dots, weights: NDArray[np.int_] | int) -> NDArray[np.int_]:
        blocks = dots.reshape(view.rows, 4, view.columns, 2).swapaxes(1, 2)
        return np.asarray((blocks * weights).sum(axis=(2, 3)))

    walls, free = packed(floor[0], _BRAILLE), packed(floor[1], 1) >= 4
    hits = packed(view.marked(*scan_points(scan)), _BRAILLE)
    kinds = 2 * np.where(hits > 0, 2, walls > 0) + free
    if braille:
        # A wall keeps its own dots, or the scan's noise would have it sent again in every frame.
        dots = np.where(walls > 0, walls, hits)
        codes = np.where(dots > 0, 0x2800 + dots, ord(" "))
    else:
        codes = np.array([*map(ord, " .##**")])[kinds]
    rows = [
        [(chr(code), _COLOURS[kind]) for code, kind in zip(*row, strict=True)]
        for row in zip(codes.tolist(), kinds.tolist(), strict=True)
    ]
    if pose:
        across, down = view.to_dots(pose.x, pose.y)
        if 0 <= across < 2 * view.columns and 0 <= down < 4 * view.rows:
            arrows = "→↗↑↖←↙↓↘" if braille else ">^<v"
            arrow = arrows[round(pose.theta / math.tau * len(arrows)) % len(arrows)]
            rows[int(down) // 4][int(across) // 2] = arrow, _ROBOT_COLOUR
    return rows
