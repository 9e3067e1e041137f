"""Runs a filter along recorded controls and sightings, which keep their own times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from estimator.ekf import STILL, Belief
from estimator.geometry import Floats, Pose, between, compose
from estimator.landmarks.arcs import arcs
from estimator.landmarks.methods import LandmarkFilter
from estimator.landmarks.settings import LandmarkSettings
from estimator.readings import Control, Sightings


class Trajectory(NamedTuple):
    poses: Floats
    """The base at each control's time. All NaN if the filter never found it."""
    beliefs: list[Belief]
    """The filter's, after each frame at which it had one."""
    found_at: float | None
    """When the filter first had a pose. Earlier rows are dead-reckoned back from there by the controls."""
    matched: float
    """The share of sightings that matched a known landmark."""


def follow(
    estimator: LandmarkFilter,
    controls: Sequence[Control],
    frames: Sequence[Sightings],
    settings: LandmarkSettings,
    progress: Callable[[float], None] = lambda share: None,
) -> Trajectory:
    """Both are in order of time. A frame between two controls cuts that arc in two.

    The base stands still before the first control, and frames after the last are left out. Controls are
    gathered into one step for each frame, which saves most of the work on the particles.
    """
    t, v, omega = np.array([(control.t, control.v, control.omega) for control in controls]).T
    frames = [frame for frame in frames if frame.t <= t[-1]]
    # Frames come first, so that a row knows of a frame with its own time.
    moments = np.concatenate([[frame.t for frame in frames], t])
    order = np.argsort(moments, kind="stable")
    moments = np.maximum(moments[order], t[0])
    starts = np.append(moments[0], moments[:-1])
    held = np.searchsorted(t, starts, side="right") - 1
    steps, covariances = arcs(v[held], omega[held], moments - starts, settings)

    poses, dead_reckoned = np.full((len(t), 3), np.nan), np.zeros((len(t), 3))
    belief, pending, odometry = estimator.belief, STILL, Pose()
    beliefs: list[Belief] = []
    found_at, hits = None if belief is None else float(t[0]), 0.0
    for done, (event, step) in enumerate(zip(order.tolist(), steps.tolist(), strict=True)):
        pending = pending.moved(Belief(Pose(*step), covariances[done]))
        row = event - len(frames)
        if row < 0 or pending.nonlinear:
            estimator.move(pending)
            odometry, pending = odometry.compose(pending.pose), STILL
            if row < 0:
                estimator.observe(frames[event])
                hits += estimator.matched * len(frames[event])
            belief = estimator.belief
            progress(done / len(order))
        if belief is None:
            if row >= 0:
                dead_reckoned[row] = odometry.compose(pending.pose)
        elif row >= 0:
            poses[row] = belief.pose.compose(pending.pose)
        else:
            beliefs.append(belief)
            if found_at is None:
                found_at, earlier = frames[event].t, t < frames[event].t
                poses[earlier] = compose(belief.pose, between(odometry, dead_reckoned[earlier]))
    return Trajectory(poses, beliefs, found_at, hits / max(sum(map(len, frames)), 1))
