"""A grid drawn from keyframes at given poses, and how well those scans agree with it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from estimator.ekf import Belief
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Floats, Pose, between, compose
from estimator.models.gauss_newton import Job
from estimator.slam.snapshot import Snapshot
from estimator.slam.tiles import TileGrids

_POSE_ERROR = 0.03, 0.015  # metres and radians by which refining may move a keyframe
_BEAMS, _CAPTURE = 180, 0.1
_TOLERANCE = 0.08, 0.01  # metres, and metres for each metre of range, within which a return is on its wall
_WALL_DEPTH = 0.2  # metres; a beam that ends further behind a wall has gone through it
_FULL_WEIGHT = 4.0  # metres; nearer things fill many beams
_FAR, _FAR_WEIGHT = 10.0, 0.01  # far beams meet the ground, so they count only where there are no others


class Drawing:
    def __init__(self, snapshot: Snapshot, poses: Floats, report: Callable[[float], None]) -> None:
        self.poses, self._keys, self._extends = poses, snapshot.keys, snapshot.base is not None
        self.grids = TileGrids(1, snapshot.resolution, 1e6 * snapshot.settings.max_memory)
        if snapshot.base is not None:
            self.grids.load(snapshot.base.cells)
        for done, (points, pose) in enumerate(self._scans()):
            self.grids.add(points, pose)
            report(done / len(poses))

    def refined_poses(self) -> Floats:
        """Each keyframe matched to the whole grid, which has every pass in it."""
        job, poses = Job(0.7 * self.grids.resolution, 0.002, _BEAMS / 2), []
        for points, pose in self._scans():
            job.prior = Belief.around(pose, *_POSE_ERROR)
            self.grids.match(0, points, _BEAMS, _CAPTURE, job.address)
            poses.append(job.answer().belief.pose)
        # The first scan sets a new map's frame.
        return np.array(poses) if self._extends else compose(self.poses[0], between(poses[0], poses))

    def disagreement(self) -> Floats:
        """For each keyframe, the weight of the returns that miss their wall or cross one, and that of all."""
        rows, near = [], max(_TOLERANCE[0], 1.5 * self.grids.resolution)
        for points, pose in self._scans():
            errors, ranges = self.grids.errors(points, pose, _WALL_DEPTH), np.hypot(*points.spots[:, :2].T)
            weights = (
                np.minimum(ranges, _FULL_WEIGHT)
                * np.isfinite(errors)
                * np.where(ranges < _FAR, 1, _FAR_WEIGHT)
            )
            rows.append((weights @ (errors > near + _TOLERANCE[1] * ranges), weights.sum()))
        return np.array(rows, float)

    def _scans(self) -> Iterator[tuple[ScanPoints, Pose]]:
        return ((key.points, Pose(*pose)) for key, pose in zip(self._keys, self.poses.tolist(), strict=True))


def agreement(disagreement: Floats) -> float:
    """The share of all returns that end on a wall, and cross none."""
    against, weight = disagreement.sum(0).tolist()
    return 1 - float(against / weight) if weight else 1.0
