"""A Gaussian belief about a pose, and the extended Kalman filter's steps on it."""

from __future__ import annotations

import ctypes
import math
import struct
from functools import partial
from typing import final

import numpy as np

from estimator.geometry import Floats, Pose, new_pose, wrap
from maps.support.native import address, kernel, mirrored, start_of

_POSE, _WHOLE = struct.Struct("3d"), struct.Struct("12d")

_move_belief = kernel("estimator", "move_belief", "ss s", brief=True)
_view_belief = kernel("estimator", "view_belief", "s ddd s", brief=True)
_cover_cloud = kernel("estimator", "cover_cloud", "ssd s", brief=True)
_scatter_poses = kernel("estimator", "scatter_poses", "s pi p")


@final
@mirrored
class Belief(ctypes.Structure):
    """A mean and a covariance, which kernels take as they are. Once made, one is never changed."""

    x: float
    y: float
    theta: float
    xx: float
    xy: float
    xt: float
    yx: float
    yy: float
    yt: float
    tx: float
    ty: float
    tt: float

    def __init__(self, pose: Pose, covariance: Floats) -> None:
        _WHOLE.pack_into(self, 0, *pose, *covariance.ravel().tolist())

    @staticmethod
    def around(pose: Pose, metres: float, radians: float) -> Belief:
        belief = blank_belief()
        belief.x, belief.y, belief.theta = pose
        belief.xx = belief.yy = metres * metres
        belief.tt = radians * radians
        return belief

    @property
    def pose(self) -> Pose:
        return new_pose(_POSE.unpack_from(self))

    @property
    def covariance(self) -> Floats:
        return np.ndarray((3, 3), float, bytearray(self), _POSE.size)

    def at(self, pose: Pose) -> Belief:
        """The same covariance about another mean."""
        belief = Belief.from_buffer_copy(self)
        belief.x, belief.y, belief.theta = pose
        return belief

    def moved(self, step: Belief) -> Belief:
        """The prediction. The step and its covariance are in the base frame."""
        _move_belief(self, step, belief := blank_belief())
        return belief

    def seen_from(self, pose: Pose) -> Belief:
        """This belief as a step from another pose, which is taken as exact."""
        _view_belief(self, *pose, belief := blank_belief())
        return belief

    def offset_from(self, pose: Pose) -> Floats:
        """The mean minus `pose`, in the frame that both are given in."""
        return np.array([self.x - pose.x, self.y - pose.y, wrap(self.theta - pose.theta)])

    def widened(self, metres: float, radians: float) -> Belief:
        belief = Belief.from_buffer_copy(self)
        belief.xx += metres * metres
        belief.yy += metres * metres
        belief.tt += radians * radians
        return belief

    def covering(self, cloud: Belief, share: float) -> Belief:
        """Widened by that share of the cloud's scatter about this mean."""
        _cover_cloud(self, cloud, share, belief := blank_belief())
        return belief

    @property
    def spread(self) -> float:
        """The position's standard deviation along its least certain direction."""
        xx, yy = self.xx, self.yy
        return math.sqrt(max((xx + yy) / 2 + math.hypot((xx - yy) / 2, self.xy), 0.0))

    @property
    def nonlinear(self) -> bool:
        """Whether the heading is so uncertain that further travel would leave an error far from Gaussian."""
        return self.tt > 0.1**2

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        self.scatter(poses := np.zeros((count, 3)), rng)
        return poses

    def scatter(self, poses: Floats, rng: np.random.Generator) -> None:
        """Takes this belief as a step, and moves each pose, in place, by its own sample of it."""
        noise, packed = rng.standard_normal(poses.shape), np.ascontiguousarray(poses)
        _scatter_poses(self, start_of(noise), len(poses), address(packed, float, len(poses), 3))
        poses[:] = packed


blank_belief = partial(Belief.__new__, Belief)
"""Zeros, for a kernel to fill."""
STILL = blank_belief()
"""No motion, with no uncertainty."""
