"""How far a path is from a reference, or from known steps between pairs of its poses."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Floats, Pose, between, compose, wrap

Flags = NDArray[np.bool_]

SAME_TIME = 0.05
"""Seconds within which two stamps can be the same moment."""
LONGEST_BRIDGE = 0.25
"""The longest gap, in seconds, across which a pose is interpolated."""
WRONG_DISTANCE, WRONG_ANGLE = 0.5, math.radians(20)
"""Further than this from the reference, a pose is wrong rather than inexact."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    poses: Floats
    """One row of x, y and theta each, NaN where there is no pose."""
    times: Floats | None = None
    scans: Floats | None = None
    """Each row's scan, counted from 0 in its log."""
    trusted: Flags | None = None
    """Where the status was tracking."""
    precise: Flags | None = None
    """The rows of a reference that are fit for measuring accuracy. The rest only tell right from wrong."""

    def __len__(self) -> int:
        return len(self.poses)

    @property
    def posed(self) -> Flags:
        return np.isfinite(self.poses[:, 0])

    def take(self, rows: NDArray[Any]) -> Trajectory:
        return Trajectory(**{name: None if part is None else part[rows] for name, part in vars(self).items()})  # type: ignore[arg-type]

    def moved(self, frame: Pose) -> Trajectory:
        return replace(self, poses=compose(frame, self.poses))


class Relations(NamedTuple):
    times: Floats
    """A first and a second time in each row."""
    steps: Floats
    """The true pose at the second time, seen from the first."""


def pair_by_scan(path: Trajectory, reference: Trajectory) -> tuple[Trajectory, Trajectory]:
    """The rows of each that belong to the same scans."""
    assert path.scans is not None
    assert reference.scans is not None
    _, ours, theirs = np.intersect1d(path.scans, reference.scans, return_indices=True)
    return path.take(ours), reference.take(theirs)


def pair_by_time(path: Trajectory, reference: Trajectory) -> tuple[Trajectory, Trajectory]:
    """Both at the same moments, which are those of the sparser: interpolating the denser gives less error."""
    assert path.times is not None
    assert reference.times is not None
    if np.array_equal(path.times, reference.times):  # even where stamps repeat
        return path, reference
    if _rows_during(path.times, reference.times) <= _rows_during(reference.times, path.times):
        found, theirs = _sample(reference, path.times)
        return path.take(found), theirs.take(found)
    found, ours = _sample(path, reference.times)
    return ours.take(found), reference.take(found)


def alignment(poses: Floats, reference: Floats) -> Pose:
    """The turn and shift that bring `poses` closest to `reference`, by least squares on positions."""
    ours, theirs = (rows[:, 0] + 1j * rows[:, 1] for rows in (poses, reference))
    turn = np.vdot(ours - ours.mean(), theirs - theirs.mean())
    if abs(turn) < 1e-4 * len(poses):  # a robot that stays put has only its headings to go by
        turn = np.exp(1j * np.nan_to_num(reference[:, 2] - poses[:, 2])).sum()
    angle = float(np.angle(turn))
    shift = theirs.mean() - ours.mean() * np.exp(1j * angle)
    return Pose(float(shift.real), float(shift.imag), angle)


def pose_errors(poses: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Distance and absolute heading difference, row by row. The second is NaN where a heading is."""
    distances, turns = _sizes(poses - reference)
    return distances, abs(wrap(turns))


def is_right(poses: Floats, reference: Floats) -> Flags:
    distance, angle = pose_errors(poses, reference)
    return (distance < WRONG_DISTANCE) & ~(angle >= WRONG_ANGLE)


def relation_errors(path: Trajectory, relations: Relations) -> tuple[Floats, Floats]:
    """The errors of those relations whose both ends have a pose (Kümmerle et al., 2009)."""
    assert path.times is not None
    rows = _nearest(path.times, relations.times)
    known = ((abs(path.times[rows] - relations.times) < SAME_TIME) & path.posed[rows]).all(1)
    first, second = path.poses[rows[known].T]
    return _sizes(compose(between(first, second), between(relations.steps[known], np.zeros(3))))


def summary(errors: Floats) -> dict[str, float]:
    return {
        "median": float(np.median(errors)),
        "mean": float(errors.mean()),
        "rmse": math.sqrt(float(np.square(errors).mean())),
        "p95": float(np.percentile(errors, 95)),
        "max": float(errors.max()),
    }


def _sizes(steps: Floats) -> tuple[Floats, Floats]:
    return np.hypot(steps[:, 0], steps[:, 1]), abs(steps[:, 2])


def _rows_during(times: Floats, other: Floats) -> int:
    return int(np.count_nonzero((times > other.min() - SAME_TIME) & (times < other.max() + SAME_TIME)))


def _nearest(times: Floats, wanted: Floats) -> NDArray[np.intp]:
    order = np.argsort(times, kind="stable")
    return order[np.searchsorted((times[order][1:] + times[order][:-1]) / 2, wanted)]


def _sample(path: Trajectory, wanted: Floats) -> tuple[Flags, Trajectory]:
    """Which of the wanted moments the path covers, and the path at all of them."""
    assert path.times is not None
    order = np.argsort(path.times, kind="stable")
    times, poses = path.times[order], path.poses[order]
    nearest = _nearest(path.times, wanted)
    after = np.searchsorted(times, wanted).clip(0, len(times) - 1)
    before = (after - 1).clip(0)
    gap, step = times[after] - times[before], poses[after] - poses[before]
    bridged = (times[before] < wanted) & (wanted < times[after]) & (gap <= LONGEST_BRIDGE)
    bridged &= np.isfinite(step[:, 0])
    step[:, 2] = wrap(step[:, 2])
    share = (wanted - times[before]) / np.where(bridged, gap, 1)
    sampled = np.where(bridged[:, None], poses[before] + share[:, None] * step, path.poses[nearest])
    found = bridged | (abs(path.times[nearest] - wanted) < SAME_TIME)
    return found, replace(path.take(nearest), poses=sampled, times=wanted)
