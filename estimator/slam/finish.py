"""Finishes a map. A particle filter cannot mend a loop older than its diversity, but a pose graph can."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimator.geometry import Floats, Pose, between, compose, wrap
from estimator.slam.base_map import BaseMap
from estimator.slam.draft import Draft
from estimator.slam.loops import LoopCloser
from estimator.slam.tiles import TileGrids
from maps.grid import OccupancyGrid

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

    def carry(self, pose: Pose) -> Pose:
        """A pose that the mapper gave at the end of the drive, or since, in this map."""
        return self.shift.compose(pose)


def finish(draft: Draft, progress: Callable[[float], None] | None = None) -> FinishedMap:
    """`progress` is told the share done, from 0 to 1."""
    report = progress or (lambda share: None)
    poses, loops = _close_loops(draft, report) if draft.settings.finish else (draft.best_path, 0)
    grid = _draw(draft, poses, report).placed(draft.origin).cropped(_MARGIN)
    before, after = (draft.origin.compose(Pose(*path[-1].tolist())) for path in (draft.best_path, poses))
    report(1.0)
    trajectory = compose(draft.origin, _every_scan(draft, poses))
    return FinishedMap(grid, draft.scans[:, 0], trajectory, loops, after.compose(before.inverse()))


def _close_loops(draft: Draft, report: Callable[[float], None]) -> tuple[Floats, int]:
    base = None if draft.base is None else BaseMap(draft.base, 1e6 * draft.settings.max_memory)
    closer = LoopCloser(draft.keys, draft.best_path, base)
    for done, key in enumerate(draft.keys):
        closer.add(key.step)
        report(0.85 * done / len(draft.keys))
    closer.graph.optimise(10)
    return closer.graph.poses[1:], closer.loops


def _draw(draft: Draft, poses: Floats, report: Callable[[float], None]) -> OccupancyGrid:
    grids = TileGrids(1, draft.resolution, 1e6 * draft.settings.max_memory)
    if draft.base is not None:
        grids.load(draft.base.cells)
    for done, (pose, key) in enumerate(zip(poses.tolist(), draft.keys, strict=True)):
        grids.add(key.outline, Pose(*pose))
        report(0.85 + 0.15 * done / len(poses))
    return grids.render(0)


def _every_scan(draft: Draft, poses: Floats) -> Floats:
    """Each scan's pose, blended from the keys before and after it, so that the path has no steps."""
    before, offsets = draft.scans[:, 1].astype(int) + 1, draft.scans[:, 2:]
    poses = np.vstack([np.zeros(3), poses])
    after = np.minimum(before + 1, len(poses) - 1)
    steps = np.array([*(key.step.pose for key in draft.keys), Pose()])[before]
    early, late = compose(poses[before], offsets), compose(poses[after], between(steps, offsets))
    gap = late - early
    gap[:, 2] = wrap(gap[:, 2])
    share = np.minimum(np.linalg.norm(offsets, axis=1) / (np.linalg.norm(steps, axis=1) + 1e-9), 1.0)
    return np.asarray(early + share[:, None] * gap)
