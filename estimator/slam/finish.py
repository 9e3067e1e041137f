"""Finishes a map. A particle filter cannot close a loop older than its diversity, but a pose graph can."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimator.geometry import Floats, Pose, between, compose, wrap
from estimator.slam.base_map import BaseMap
from estimator.slam.drawing import Drawing, agreement
from estimator.slam.loops import LoopCloser
from estimator.slam.snapshot import Snapshot
from estimator.slam.verdict import MapVerdict, judge
from maps.grid import FREE, UNKNOWN, OccupancyGrid

_BODY = 0.1  # metres: the radius of the smallest robot
# A ratio of two disagreements, and a difference, that mean nothing: a closed loop overlays more clutter.
_NOISE = 1.15, 0.005
_FULL_PULL, _ALIGNED = 4.0, 0.1  # metres of range at which a return counts fully, and radians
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
    verdict: MapVerdict

    def to_map(self, pose: Pose) -> Pose:
        """A pose that the mapper gave at the end of the drive, or since, in this map."""
        return self.shift.compose(pose)


def finish(
    snapshot: Snapshot, progress: Callable[[float], None] | None = None, *, straighten: bool = False
) -> FinishedMap:
    """`progress` is called with the fraction done, from 0 to 1. `straighten` is for a new map only."""

    def stage(start: float, end: float) -> Callable[[float], None]:
        return lambda share: progress(start + (end - start) * share) if progress else None

    drawing = Drawing(snapshot, snapshot.best_path, stage(0, 0.1))
    misses, loops, left_open = drawing.disagreement(), 0, list[int]()
    if snapshot.settings.finish:
        closer = _close_loops(snapshot, stage(0.1, 0.8))
        left_open = closer.unclosed()
        closed = Drawing(snapshot, closer.graph.poses[1:], stage(0.8, 0.9)).refined_poses()
        finished = Drawing(snapshot, closed, stage(0.9, 1))
        finished_misses = finished.disagreement()
        if 1 - agreement(finished_misses) <= _NOISE[0] * (1 - agreement(misses)) + _NOISE[1]:
            drawing, misses, loops = finished, finished_misses, closer.loops
        else:
            left_open += closer.open_on_best_path()
    if straighten:
        turn = Pose(theta=-_main_direction(snapshot, drawing.poses))
        drawing = Drawing(snapshot, compose(turn, drawing.poses), stage(1, 1))
    poses, grid = drawing.poses, drawing.grids.render(0).placed(snapshot.origin)
    verdict = judge(snapshot.keys, poses, misses, snapshot.origin, left_open)
    before, after = (
        snapshot.origin.compose(Pose(*path[-1].tolist())) for path in (snapshot.best_path, poses)
    )
    trajectory = compose(snapshot.origin, _every_scan(snapshot, poses))
    _clear_path(grid, trajectory)
    stage(0, 1)(1.0)
    shift = after.compose(before.inverse())
    return FinishedMap(grid.cropped(_MARGIN), snapshot.scans[:, 0], trajectory, loops, shift, verdict)


def _close_loops(snapshot: Snapshot, report: Callable[[float], None]) -> LoopCloser:
    base = None if snapshot.base is None else BaseMap(snapshot.base, 1e6 * snapshot.settings.max_memory)
    closer = LoopCloser(snapshot.keys, snapshot.best_path, base)
    for done, key in enumerate(snapshot.keys):
        closer.add(key.step)
        report(done / len(snapshot.keys))
    closer.graph.optimise(10)
    return closer


def _main_direction(snapshot: Snapshot, poses: Floats) -> float:
    """The angle, within an eighth of a turn, that most walls run along or across."""
    pulls = []
    for key, heading in zip(snapshot.keys, poses[:, 2].tolist(), strict=True):
        place, normal = key.points.spots.view(np.complex64).T
        pulls.append(np.minimum(abs(place), _FULL_PULL) * (normal * cmath.exp(1j * heading)) ** 4)
    pull = np.concatenate(pulls)
    mean = complex(pull.sum())
    for _ in range(5):  # Walls at other angles drop out.
        mean = complex(pull[abs(np.angle(pull * mean.conjugate())) < 4 * _ALIGNED].sum())
    return cmath.phase(mean) / 4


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
