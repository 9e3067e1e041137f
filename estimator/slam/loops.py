"""Loop closure: goes through the keyframes in order, and links each to earlier ones of the same place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.ekf import Belief
from estimator.frontend.local_map import LocalMap
from estimator.frontend.scan_odometry import RECENT, Keyframe
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Floats, Pose, between, compose, wrap
from estimator.slam.base_map import BaseMap
from estimator.slam.correlate import REACH, Peak, best_fit, coarse_grid, thinned
from estimator.slam.graph import PoseGraph

_CLOSE = 25.0  # metres of travel over which drift stays within a scan matcher's reach
_NEAR = 2.5  # metres between two scans that see much the same
_PASSES = 2  # earlier visits that a scan is linked to
_AROUND = 6  # keys either side of an old one that make its surroundings
_STRETCH, _SEARCH_EVERY = 30, 6  # keys
# A short loop is found with a few scans, in a window of the graph's own uncertainty.
_SHORT_STRETCH, _SHORT_EVERY = 8, 3  # keys
_SHORTEST = 6.0  # metres through the graph; nearer scans are linked already
_IN_VIEW = 3.5  # metres between two scans that may share some walls
_SHORT_SIGMA = 0.1, 1.7  # metres; under this, matching needs no search, and over it, a longer stretch
_SHORT_WINDOW = (1.5, 2.5), (0.15, 0.5)  # the least and the most, in metres and in radians
_PLAUSIBLE = 16.0  # the squared Mahalanobis distance by which a closure may move the path
_WORST_MISFIT, _WORST_BASE_MISFIT = 0.42, 0.5
_MIN_ERROR = 0.008, 0.002
_SAME = 0.3  # metres within which two estimates of a closure agree
_MAX_RESIDUAL = 0.15  # metres of disagreement at which the graph is solved again


class Revisit(NamedTuple):
    """Node `new` lies at `step` from node `old`."""

    old: int
    new: int
    step: Belief
    decisive: bool


class LoopCloser:
    """Node n of the graph is key n - 1. Node 0 is the map frame, and the base map if there is one."""

    def __init__(self, keys: Sequence[Keyframe], best_path: Floats, base: BaseMap | None = None) -> None:
        self.graph = PoseGraph(len(keys))
        self.loops = 0
        self._scans = [keys[0].points, *(key.points for key in keys)]
        self._best_path = np.vstack([np.zeros(3), best_path])
        self._base, self._surfaces = base, LocalMap()
        self._chain = np.zeros((len(keys) + 1, 3))  # by scan matching alone: right locally, whatever loops do
        self._travel = np.zeros(len(keys) + 1)  # along the graph, from the newest node to each
        self._left_open: list[Revisit] = []
        self._closed: dict[tuple[int, int], Pose] = {}
        self._unconfirmed: list[Revisit] = []

    def add(self, step: Belief) -> None:
        node = self.graph.extend(step)
        self._chain[node] = Pose(*self._chain[node - 1].tolist()).compose(step.pose)
        if node > 1:
            self._travel[:node] += math.hypot(*step.pose[:2]) + 0.5 * abs(step.pose.theta)
        is_last = node == len(self._scans) - 1
        if node % _SHORT_EVERY == 0 or is_last:
            self._travel[: node + 1] = self.graph.distances_from(node)
            if revisit := self._look_for_short_loop(node):
                self._close([revisit])
        # A match that waits for a second one should not wait until the place is out of view.
        waiting = self._unconfirmed and node - self._unconfirmed[-1].new < _SEARCH_EVERY
        due = node % (_SHORT_EVERY if waiting else _SEARCH_EVERY) == 0 or is_last
        if due and (revisit := self._look_for_base(node) or self._look_for_loop(node)):
            self._confirm(revisit)
        if due and (revisit := self._look_along_best_path(node)):
            self._close([revisit])
        self._link_nearby(node)

    def unclosed(self) -> list[int]:
        """The keys that clearly matched an old place, and which nothing has since joined to it."""
        return [
            each.new - 1
            for each in self._left_open
            if self.graph.distances_from(each.new)[each.old] > _CLOSE
            and not _alike(self._implied(each, each.new), self.graph.pose(each.new), _SAME)
        ]

    def open_on_best_path(self) -> list[int]:
        """The keys of the loops that were closed here, and that FastSLAM's path contradicts."""
        return [
            new - 1
            for (old, new), step in self._closed.items()
            if not _alike(step, self._by_path(old, new), _SAME)
        ]

    def _by_path(self, old: int, new: int) -> Pose:
        return Pose(*between(self._best_path[old], self._best_path[new]).tolist())

    def _link_nearby(self, node: int) -> None:
        """Where the graph already links two scans closely, matching can start from its poses."""
        graph, needs_solving = self.graph, False
        for other in self._neighbours(node):
            guess = graph.pose(other).step_to(graph.pose(node))
            if (other, node) not in self._closed and (step := self._measure(other, node, guess)):
                graph.join(other, node, step)
                needs_solving |= not _alike(step.pose, guess, _MAX_RESIDUAL)
        if needs_solving:
            graph.optimise(3)

    def _neighbours(self, node: int) -> list[int]:
        found = [0] if self._base and node > 1 and self._travel[0] < _CLOSE else []
        old = slice(1, max(node - RECENT, 1))
        offsets = self.graph.poses[old] - self.graph.poses[node]
        apart = np.hypot(offsets[:, 0], offsets[:, 1])
        unlike = np.where(
            (apart < _NEAR) & (self._travel[old] < _CLOSE), apart + abs(wrap(offsets[:, 2])), np.inf
        )
        for _ in range(_PASSES):
            if unlike.min(initial=np.inf) < np.inf:
                index = int(unlike.argmin())
                unlike[max(index - RECENT, 0) : index + RECENT] = np.inf
                found.append(index + 1)
        return found

    def _measure(self, old: int, new: int, guess: Pose) -> Belief | None:
        prior, points = Belief.around(guess, 0.3, 0.1), self._scans[new]
        if old == 0 and self._base:
            match, worst = self._base.match(points, prior, 0.2), _WORST_BASE_MISFIT
        else:
            around = range(max(old - _AROUND, 1), min(old + _AROUND + 1, new - 2))
            nodes = sorted(around, key=lambda node: abs(node - old))
            self._surfaces.fill(self._placed(nodes, between(self._chain[old], self._chain[nodes])))
            match, worst = self._surfaces.match(points, prior, 0.2), _WORST_MISFIT
        return match.belief.widened(*_MIN_ERROR) if match.misfit < worst else None

    def _placed(self, nodes: Sequence[int], poses: Floats) -> list[tuple[Pose, ScanPoints]]:
        return [(Pose(*pose), self._scans[node]) for node, pose in zip(nodes, poses.tolist(), strict=True)]

    def _stretch(self, node: int, keys: int = _STRETCH) -> Floats:
        """The last few metres' returns, seen from this node. One scan of a corridor would fit anywhere."""
        recent = range(max(node - keys, 1), node + 1)
        scans = self._placed(recent, between(self._chain[node], self._chain[recent]))
        return thinned(np.vstack([points.placed_at(pose) for pose, points in scans]))

    def _look_for_base(self, node: int) -> Revisit | None:
        if self._base is None or self._travel[0] < _CLOSE:
            return None
        peak = best_fit(
            self._base.coarse_grid, self._stretch(node), self.graph.pose(node), *_window(self._travel[0])
        )
        step = self._measure(0, node, peak.pose) if peak.convincing else None
        return step and Revisit(0, node, step, peak.decisive)

    def _look_for_short_loop(self, node: int) -> Revisit | None:
        poses, guess = self.graph.poses, self.graph.pose(node)
        apart = np.hypot(*(poses[:, :2] - poses[node, :2]).T)
        old = self._unlinked(node)
        if not (old & (apart < _IN_VIEW)).any():
            return None
        nearest = int(np.where(old, apart, np.inf).argmin())
        prior = Belief(guess, self.graph.covariance(nearest, node))
        if not _SHORT_SIGMA[0] < prior.spread < _SHORT_SIGMA[1]:
            return None
        sigmas = prior.spread, math.sqrt(prior.tt)
        metres, radians = (
            float(np.clip(3 * s, *ends)) for s, ends in zip(sigmas, _SHORT_WINDOW, strict=True)
        )
        around = np.flatnonzero(old & (apart < 2 * _IN_VIEW))
        peak = self._search(
            node, _SHORT_STRETCH, around[:: max(len(around) // 50, 1)], guess, metres, radians
        )
        revisit = self._recognise(node, peak, np.flatnonzero(old)) if peak.clear else None
        return revisit if revisit and self._is_plausible(revisit, node) else None

    def _is_plausible(self, revisit: Revisit, node: int) -> bool:
        """The covariance is that of the wheels wherever the scans said little, so a loop must suit them."""
        prior = Belief(self.graph.pose(node), self.graph.covariance(revisit.old, node))
        offset = prior.offset_from(self._implied(revisit, node))
        covariance = prior.widened(max(0.7 * prior.spread, _MAX_RESIDUAL), _MAX_RESIDUAL / 4).covariance
        return bool(offset @ np.linalg.solve(covariance, offset) < _PLAUSIBLE)

    def _look_for_loop(self, node: int) -> Revisit | None:
        poses, travel = self.graph.poses, self._travel[: node + 1]
        apart = np.hypot(*(poses[:, :2] - poses[node, :2]).T)
        far = travel >= _CLOSE
        far[0] = far[max(node - _STRETCH - _AROUND, 0) :] = False
        candidates = far & (apart < _drift_metres(travel) + 2.0)
        if not candidates.any():
            return None
        metres, radians = _window(travel[candidates].max())
        old = np.flatnonzero(far & (apart < metres + REACH))
        peak = self._search(
            node, _STRETCH, old[:: max(len(old) // 100, 1)], self.graph.pose(node), metres, radians
        )
        return self._recognise(node, peak, np.flatnonzero(far)) if peak.convincing else None

    def _look_along_best_path(self, node: int) -> Revisit | None:
        """FastSLAM proposes a loop: its path has come back to a place, where the graph's has not."""
        path, graph = self._best_path[: node + 1], self.graph
        apart, old = np.hypot(*(path[:, :2] - path[node, :2]).T), self._unlinked(node)
        if not (old & (apart < _NEAR)).any():
            return None
        nearest = int(np.where(old, apart, np.inf).argmin())
        guess = graph.pose(nearest).compose(self._by_path(nearest, node))
        if self._travel[nearest] < _CLOSE and _alike(guess, graph.pose(node), _SAME):
            return None  # It will be linked without a search.
        around = np.flatnonzero(old & (abs(np.arange(node + 1) - nearest) < _STRETCH))
        peak = self._search(node, _SHORT_STRETCH, around, guess, *(ends[0] for ends in _SHORT_WINDOW))
        revisit = self._recognise(node, peak, around) if peak.clear else None
        if revisit is None or _alike(peak.pose, guess, _SAME):
            return revisit
        # FastSLAM was only roughly right, so this counts as a short loop does.
        is_short = Belief(guess, graph.covariance(nearest, node)).spread < _SHORT_SIGMA[1]
        return revisit if is_short and self._is_plausible(revisit, node) else None

    def _unlinked(self, node: int) -> NDArray[np.bool_]:
        old = self._travel[: node + 1] > _SHORTEST
        old[0] = old[max(node - RECENT, 0) :] = False  # The robot's own recent scans are no evidence.
        return old

    def _search(
        self, node: int, keys: int, old: NDArray[np.intp], guess: Pose, metres: float, radians: float
    ) -> Peak:
        """Looks for the stretch of that many keys up to `node` on the scans of the `old` nodes."""
        seen = coarse_grid(self._placed(old.tolist(), self.graph.poses[old]))
        return best_fit(seen, self._stretch(node, keys), guess, metres, radians)

    def _recognise(self, node: int, peak: Peak, old: NDArray[np.intp]) -> Revisit | None:
        """Refines the coarse pose, at whichever recent scan comes nearest to an old one."""
        recent = np.arange(max(node - _SEARCH_EVERY + 1, 1), node + 1)
        moved = compose(peak.pose, between(self._chain[node], self._chain[recent]))
        offsets = self.graph.poses[old][None] - moved[:, None]
        unlike = np.hypot(offsets[..., 0], offsets[..., 1]) + abs(wrap(offsets[..., 2]))
        i, j = np.unravel_index(unlike.argmin(), unlike.shape)
        earlier, later = int(old[j]), int(recent[i])
        step = self._measure(earlier, later, self.graph.pose(earlier).step_to(Pose(*moved[i].tolist())))
        return step and Revisit(earlier, later, step, peak.decisive)

    def _confirm(self, revisit: Revisit) -> None:
        """Loop closure needs a second match: an earlier revisit, FastSLAM's best path, or the graph."""
        graph, (old, new, step, _) = self.graph, revisit
        implied = self._implied(revisit, new)
        self._unconfirmed = [other for other in self._unconfirmed if new - other.new < 3 * _STRETCH]
        agreeing = [other for other in self._unconfirmed if _alike(implied, self._implied(other, new), 0.5)]
        by_path = self._by_path(old, new)
        # Revisits in a row share most of their returns, and so their mistakes: one must be clear by itself.
        confirmed = agreeing and any(each.decisive for each in (*agreeing, revisit))
        if not (confirmed or _alike(step.pose, by_path, _SAME) or _alike(implied, graph.pose(new), _SAME)):
            self._unconfirmed.append(revisit)
            self._left_open += [revisit] * revisit.decisive
            return
        self._unconfirmed = []
        self._close([*agreeing, revisit])

    def _close(self, revisits: list[Revisit]) -> None:
        graph = self.graph
        graph.close_loop([each[:3] for each in revisits])
        self._closed.update({each[:2]: each.step.pose for each in revisits})
        self.loops += 1
        self._travel[: len(graph.poses)] = graph.distances_from(len(graph.poses) - 1)

    def _implied(self, revisit: Revisit, node: int) -> Pose:
        there = self.graph.pose(revisit.old).compose(revisit.step.pose)
        return there.compose(self.graph.pose(revisit.new).step_to(self.graph.pose(node)))


def _drift_metres(travel: Floats) -> Floats:
    return np.asarray(np.minimum(1.2 + 0.04 * travel, 25.0))


def _window(travel: Floats) -> tuple[float, float]:
    """How far, in metres and radians, scan matching may have drifted over this much travel."""
    return float(_drift_metres(travel)), min(0.05 + 0.001 * float(travel), 0.5)


def _alike(a: Pose, b: Pose, metres: float) -> bool:
    return a.distance_to(b) < metres and abs(wrap(a.theta - b.theta)) < metres / 4
