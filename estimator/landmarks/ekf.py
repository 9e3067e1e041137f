"""EKF localization among landmarks (Thrun, Burgard and Fox, 7.4 and 7.5).

One Gaussian cannot search. With no start, and whenever the sightings stop fitting, MCL looks for a pose and
hands it over.
"""

from __future__ import annotations

import numpy as np

from estimator.ekf import Belief
from estimator.geometry import Floats, Pose, wrap
from estimator.landmarks import sighting
from estimator.landmarks.landmark_index import ANY, UNKNOWN_ID, LandmarkIndex, Rows
from estimator.landmarks.loss_detector import LossDetector
from estimator.landmarks.mcl import LandmarkMcl
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.sighting import mahalanobis, propagate
from estimator.readings import Sightings
from maps.landmarks import LandmarkMap

_CANDIDATES = 8  # landmarks tried for a sighting with no id
_HANDOVER_ERROR = 0.1, 0.05  # metres and radians; a cloud that has just converged is overconfident


class LandmarkEkf:
    def __init__(
        self,
        index: LandmarkIndex,
        settings: LandmarkSettings,
        rng: np.random.Generator,
        initial: Belief | None = None,
    ) -> None:
        self._index, self._settings, self._rng = index, settings, rng
        self._loss = LossDetector()
        self._finder: LandmarkMcl | None = None
        self.belief = initial
        self.matched = 0.0

    @property
    def particles(self) -> Floats:
        return np.zeros((0, 3)) if self._finder is None else self._finder.particles

    @property
    def landmarks(self) -> LandmarkMap:
        return self._index.map

    def move(self, step: Belief) -> None:
        if self.belief is not None:
            self.belief = self.belief.moved(step)
        if self._finder is not None:
            self._finder.move(step)

    def observe(self, sightings: Sightings) -> None:
        named = self._index.named(sightings)
        usable = int((named != UNKNOWN_ID).sum())
        self.matched = 0.0
        if not usable:
            return
        if self.belief is not None:
            self.belief, hits = self._corrected(self.belief, sightings, named)
            self.matched = hits / len(sightings)
            self._loss.note(hits / usable, named)
        if self.belief is None or self._loss.lost:
            self._search(sightings)
        else:
            self._finder = None

    def _search(self, sightings: Sightings) -> None:
        finder = self._finder = self._finder or LandmarkMcl(self._index, self._settings, self._rng)
        finder.observe(sightings)
        if finder.belief is not None:
            self.belief, self.matched = finder.belief.widened(*_HANDOVER_ERROR), finder.matched
            self._finder = None
            self._loss.clear()

    def _corrected(self, belief: Belief, sightings: Sightings, named: Rows) -> tuple[Belief, int]:
        """Takes the likeliest pair of sighting and landmark, and again, until none is within the gate.

        Each update narrows the gate for the doubtful pairs that follow it.
        """
        measurements, mount, landmarks = sighting.measured(sightings), sightings.mount, self._index.map
        noises = sighting.variances(measurements[:, 0], self._settings)[:, :, None] * np.eye(2)
        which, rows = self._pairs(belief.pose, sightings, named)
        hits = 0
        while which.size:
            points = landmarks.positions[rows]
            by_pose, by_point = sighting.jacobians(belief.pose, points, mount)
            noise = noises[which] + propagate(by_point, landmarks.covariances[rows])
            errors = sighting.innovation(measurements[which], sighting.expected(belief.pose, points, mount))
            distances, sizes = mahalanobis(errors, propagate(by_pose, belief.covariance) + noise)
            gated = distances <= self._settings.gate**2
            if not gated.any():
                break
            scores = -0.5 * (distances + sizes)
            if self._settings.association == "sampled":  # the Gumbel trick: a draw by likelihood
                scores += self._rng.gumbel(size=len(scores))
            best = np.where(gated, scores, -np.inf).argmax()
            belief, hits = _updated(belief, errors[best], by_pose[best], noise[best]), hits + 1
            left = (which != which[best]) & (rows != rows[best])
            which, rows = which[left], rows[left]
        return belief, hits

    def _pairs(self, pose: Pose, sightings: Sightings, named: Rows) -> tuple[Rows, Rows]:
        """Sightings, and the rows of the map that they may be."""
        which, unnamed = np.flatnonzero(named >= 0), np.flatnonzero(named == ANY)
        if not unnamed.size:
            return which, named[which]
        points = sighting.placed(pose, sighting.measured(sightings)[unnamed], sightings.mount)
        near = self._index.nearest(points, _CANDIDATES)
        return np.append(which, unnamed.repeat(near.shape[1])), np.append(named[which], near)


def _updated(belief: Belief, error: Floats, h: Floats, noise: Floats) -> Belief:
    """The Kalman update with Jacobian `h`, in Joseph's form, which rounding cannot make indefinite."""
    covariance = belief.covariance
    gain = np.asarray(np.linalg.solve(propagate(h, covariance) + noise, h @ covariance).T, float)
    x, y, theta = (belief.pose + gain @ error).tolist()
    covariance = propagate(np.eye(3) - gain @ h, covariance) + propagate(gain, noise)
    return Belief(Pose(x, y, wrap(theta)), covariance)
