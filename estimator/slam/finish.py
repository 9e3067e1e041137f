"""Finishes a map. A particle filter cannot close a loop older than its diversity, but a pose graph can."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimator.geometry import Floats, Pose, between, compose, wrap
from estimator.slam.base_map import BaseMap
from estimator.slam.loops import LoopCloser
from estimator.slam.snapshot import Snapshot
from estimator.slam.tiles import TileGrids
from maps.grid import FREE, UNKNOWN, OccupancyGrid

_BODY = 0.1  # metres: the radius of the smallest robot
_MARGIN = 0.5  # metres of unknown space round the map


@dataclass(frozen=True, eq=False)
class FinishedMap:
    grid: OccupancyGrid
    times: Floats
    poses: Floats
    """The base's pose at each scan."""
    loops: int
    """How many were closed."""
    shift: Pose
    """What finishing did to the end of the path."""

    def to_map(self, pose: Pose) -> Pose:
        """A pose that the mapper gave at the end of the drive, or since, in this map."""
        return self.shift.compose(pose)


def finish(snapshot: Snapshot, progress: Callable[[float], None] | None = None) -> FinishedMap:
    """`progress` is called with the fraction done, from 0 to 1."""
    report = progress or (lambda share: None)
    poses, loops = _close_loops(snapshot, report) if snapshot.settings.finish else (snapshot.best_path, 0)
    grid = _draw(snapshot, poses, report).placed(snapshot.origin).cropped(_MARGIN)
    before, after = (
        snapshot.origin.compose(Pose(*path[-1].tolist())) for path in (snapshot.best_path, poses)
    )
    report(1.0)
    trajectory = compose(snapshot.origin, _every_scan(snapshot, poses))
    _clear_path(grid, trajectory)
    return FinishedMap(grid, snapshot.scans[:, 0], trajectory, loops, after.compose(before.inverse()))


def _close_loops(snapshot: Snapshot, report: Callable[[float], None]) -> tuple[Floats, int]:
    base = None if snapshot.base is None else BaseMap(snapshot.base, 1e6 * snapshot.settings.max_memory)
    closer = LoopCloser(snapshot.keys, snapshot.best_path, base)
    for done, key in enumerate(snapshot.keys):
        closer.add(key.step)
        report(0.85 * done / len(snapshot.keys))
    closer.graph.optimise(10)
    return closer.graph.poses[1:], closer.loops


def _draw(snapshot: Snapshot, poses: Floats, report: Callable[[float], None]) -> OccupancyGrid:
    grids = TileGrids(1, snapshot.resolution, 1e6 * snapshot.settings.max_memory)
    if snapshot.base is not None:
        grids.load(snapshot.base.cells)
    for done, (pose, key) in enumerate(zip(poses.tolist(), snapshot.keys, strict=True)):
        grids.add(key.points, Pose(*pose))
        report(0.85 + 0.15 * done / len(poses))
    return grids.render(0)


def _clear_path(grid: OccupancyGrid, path: Floats) -> None:
    """The robot has been there, so it is floor, though no beam with a return may have crossed it."""
    reach = math.ceil(_BODY / grid.resolution)
    offsets = np.argwhere(np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1]) <= reach) - reach
    places = np.unique(np.floor(np.column_stack(grid.to_grid(*path[:, :2].T))).astype(int), axis=0)
    for offset in offsets:
        columns, rows = (places + offset).T
        inside = (columns >= 0) & (columns < grid.width) & (rows >= 0) & (rows < grid.height)
        cells = rows[inside], columns[inside]
        grid.cells[cells] = np.where(grid.cells[cells] == UNKNOWN, FREE, grid.cells[cells])


def _every_scan(snapshot: Snapshot, poses: Floats) -> Floats:
    """Each scan's pose, blended from the keys before and after it, so that the path has no steps."""
    before, offsets = snapshot.scans[:, 1].astype(int) + 1, snapshot.scans[:, 2:]
    poses = np.vstack([np.zeros(3), poses])
    after = np.minimum(before + 1, len(poses) - 1)
    steps = np.array([*(key.step.pose for key in snapshot.keys), Pose()])[before]
    early, late = compose(poses[before], offsets), compose(poses[after], between(steps, offsets))
    gap = late - early
    gap[:, 2] = wrap(gap[:, 2])
    share = np.minimum(np.linalg.norm(offsets, axis=1) / (np.linalg.norm(steps, axis=1) + 1e-9), 1.0)
    return np.asarray(early + share[:, None] * gap)
