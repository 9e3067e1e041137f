"""Judges a finished map by its own scans."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimator.frontend.scan_odometry import RECENT, Keyframe
from estimator.geometry import Floats, Pose, between, compose, same_place
from estimator.slam.correlate import REACH, best_fit, coarse_grid, thinned
from estimator.slam.drawing import agreement

_STRETCH = 8  # keyframes that are judged together
_EXAMINED = 12  # of the worst stretches, which bounds the time on a large map
_WINDOW = 2.5, 0.5  # metres and radians in which an unclosed return is looked for
_APART = 0.3, 0.1  # metres and radians between two copies of one place
_CLASHES = 4  # that moving must remove, and as many again for each metre: clutter has a fit somewhere
_POOR_PLACE = 0.5  # the agreement under which a stretch is listed
_POOR_MAP = 0.6  # true maps of public drives agree by 0.83 to 0.96 indoors, and by 0.63 from a car
_DISTINCT = 3.0  # metres between two places that are listed

Place = tuple[float, float]


class MapVerdict(NamedTuple):
    agreement: float
    """The share of all returns that end on a wall of the map, and cross none."""
    poor_places: list[Place]
    """Where the robot was when most of them did not. The worst come first."""
    unclosed: list[Place]
    """Where it came back to a known place, and the map has that place twice."""

    @property
    def good(self) -> bool:
        return self.agreement >= _POOR_MAP and not self.unclosed

    @property
    def summary(self) -> str:
        share = f"{self.agreement:.0%} of the scans' returns agree with it"
        if self.unclosed:
            return (
                f"this map is not true: the robot came back to a known place near {_listed(self.unclosed)}, "
                f"and that loop could not be closed ({share}). Map again, turn slowly, and drive on for a "
                "few metres along your earlier path"
            )
        where = f", and least near {_listed(self.poor_places)}" if self.poor_places else ""
        if not self.good:
            return (
                f"this map is not true: only {share}{where}. Check the lidar's mounting and the wheels with "
                "`piloc calibrate`, then map again and turn slowly"
            )
        advice = ". If nothing moved there, look for doubled walls" if where else ""
        return f"the map looks true: {share}{where}{advice}"

    def as_dict(self) -> dict[str, Any]:
        return {"good": self.good, "summary": self.summary, **self._asdict()}


def judge(
    keys: Sequence[Keyframe], poses: Floats, disagreement: Floats, origin: Pose, left_open: list[int]
) -> MapVerdict:
    """`poses` are the keyframes', measured from `origin`. `left_open` are those with a loop not closed."""
    against, weight = (np.convolve(column, np.ones(_STRETCH))[: len(poses)] for column in disagreement.T)
    shares = 1 - against / (weight + 1e-9)  # of the stretch that ends at each keyframe
    worst: list[int] = []
    for key in np.argsort(shares, kind="stable").tolist():
        if len(worst) < _EXAMINED and all(abs(key - other) > _STRETCH / 2 for other in worst):
            worst.append(key)

    def places(chosen: list[int]) -> list[Place]:
        found: list[Place] = []
        for x, y, _ in compose(origin, poses[chosen]).tolist():
            if all(np.hypot(x - other[0], y - other[1]) > _DISTINCT for other in found):
                found.append((x, y))
        return found

    unclosed = left_open + [key for key in [*worst, len(poses) - 1] if _belongs_elsewhere(keys, poses, key)]
    poor = [key for key in worst if shares[key] < _POOR_PLACE]
    return MapVerdict(agreement(disagreement), places(poor), places(unclosed))


def _belongs_elsewhere(keys: Sequence[Keyframe], poses: Floats, last: int) -> bool:
    """Whether the stretch clashes with the other passes where it lies, and fits them well nearby."""
    near = np.hypot(*(poses[:, :2] - poses[last, :2]).T) < REACH
    near[max(last - RECENT, 0) : last + RECENT] = False
    if not (others := np.flatnonzero(near).tolist()):
        return False
    seen = coarse_grid(
        (Pose(*poses[key].tolist()), keys[key].points) for key in others[:: len(others) // 100 + 1]
    )
    stretch = range(max(last - _STRETCH, 0), last + 1)
    steps = between(poses[last], poses[stretch]).tolist()
    points = np.vstack(
        [keys[key].points.placed_at(Pose(*step)) for key, step in zip(stretch, steps, strict=True)]
    )
    here = Pose(*poses[last].tolist())
    peak = best_fit(seen, thinned(points), here, *_WINDOW)
    clashes = peak.clashes_before - peak.clashes > _CLASHES * (1 + peak.pose.distance_to(here))
    return peak.far_better and clashes and not same_place(peak.pose, here, *_APART)


def _listed(places: list[Place]) -> str:
    return " and ".join(f"({x:.1f}, {y:.1f})" for x, y in places[:3])
