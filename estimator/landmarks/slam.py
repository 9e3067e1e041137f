"""FastSLAM 1.0 and 2.0 (Thrun, Burgard and Fox, chapter 13). The work of each particle is in slam.c."""

from __future__ import annotations

import ctypes

import numpy as np
from numpy.typing import NDArray

from estimator.ekf import STILL, Belief
from estimator.geometry import Floats, Pose, compose, wrap
from estimator.landmarks.forest import Forest
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.sighting import measured, variances
from estimator.mcl.resampling import effective_size, low_variance
from estimator.readings import Sightings
from maps.landmarks import LandmarkMap
from maps.support.native import address, kernel

_UNLIKELY = 1.0  # σ beyond the threshold for new landmarks, out to which sampling still considers an old one
_ABSURD = 1e6  # as a range or a bearing
_SIGHTING = np.dtype([("measured", "f8", 2), ("variances", "f8", 2), ("id", "i8"), ("scratch", "i8", 3)])
_PARTICLE = np.dtype([("pose", "f8", 3), ("log_weight", "f8"), ("matched", "f8")])

_observe_landmarks = kernel("estimator", "observe_landmarks", "pp pii p pi pp", "i")


class _Frame(ctypes.Structure):
    _fields_ = (
        ("step", ctypes.c_double * 3),
        ("step_covariance", ctypes.c_double * 9),
        ("mount", ctypes.c_double * 3),
        *(
            (name, ctypes.c_double)
            for name in ("gate", "new_landmark", "half_view", "reach", "seen", "missed", "surest")
        ),
        *((name, ctypes.c_int32) for name in ("proposes", "samples", "most_landmarks", "sectors")),
        ("clear", ctypes.c_void_p),
    )


class LandmarkSlam:
    """Each particle is a pose and a map. Steps add up, and are drawn from when the next frame comes.

    With no `known` map to extend, the start defines the map's frame, and so has no uncertainty.
    """

    def __init__(
        self,
        settings: LandmarkSettings,
        rng: np.random.Generator,
        initial: Belief,
        known: LandmarkMap | None = None,
    ) -> None:
        self._settings, self._rng = settings, rng
        count, samples = settings.particle_count, settings.association == "sampled"
        self._frame = _Frame(
            gate=settings.gate,
            new_landmark=settings.new_landmark,
            half_view=settings.field_of_view / 2,
            reach=settings.reach,
            seen=settings.odds_seen,
            missed=settings.odds_missed,
            surest=settings.odds_limit,
            proposes=settings.method == "fastslam2",
            samples=samples,
            most_landmarks=settings.max_landmarks,
        )
        self.forest = Forest(count, settings.new_landmark + _UNLIKELY * samples)
        self._particles, self._scores = np.zeros(count, _PARTICLE), np.zeros(count)
        self._particles["pose"], self.weights = initial.pose, np.full(count, 1 / count)
        self._step, self._summary, self.matched = STILL, Belief(initial.pose, STILL.covariance), 0.0
        self.parents: NDArray[np.intp] | None = None
        """Each particle's parent, if the last frame began by resampling."""
        if known is not None:
            self.forest.plant(known, settings.odds_limit)
            self._step = initial.seen_from(initial.pose)

    @property
    def belief(self) -> Belief:
        """The weighted mean of the particles, and their spread."""
        return self._summary.moved(self._step)

    @property
    def particles(self) -> Floats:
        return compose(self._particles["pose"], self._step.pose)

    @property
    def best(self) -> int:
        """The particle whose whole path has explained the sightings best."""
        return int(self._scores.argmax())

    @property
    def landmarks(self) -> LandmarkMap:
        """The best particle's."""
        return self.forest.landmarks(self.best)

    def move(self, step: Belief) -> None:
        self._step = self._step.moved(step)
        if not self._frame.proposes and self._step.nonlinear:  # 1.0 would draw it all in one go
            poses = self._particles["pose"]
            self._step.scatter(poses, self._rng)
            self._step, self._summary = STILL, _mean_belief(poses, self.weights)

    def observe(self, sightings: Sightings) -> None:
        self._resample()
        particles, rows = self._particles, self._rows(sightings)
        self._scores -= particles["log_weight"]
        self._update(rows, sightings)
        self._scores += particles["log_weight"]
        particles["log_weight"] -= particles["log_weight"].max()
        weights = np.exp(particles["log_weight"])
        self.weights = weights / weights.sum()
        self.matched = float(self.weights @ particles["matched"])
        if len(rows) or not self._frame.proposes:  # else 2.0 keeps its step for a sighting to correct
            self._step, self._summary = STILL, _mean_belief(particles["pose"], self.weights)

    def _resample(self) -> None:
        count, self.parents = len(self.weights), None
        if effective_size(self.weights) < count / 2:
            self.parents = parents = low_variance(self.weights, count, self._rng)
            self.forest.keep(parents)
            self._particles, self._scores = self._particles[parents], self._scores[parents]
            self._particles["log_weight"] = 0

    def _rows(self, sightings: Sightings) -> NDArray[np.void]:
        measurements = measured(sightings)
        valid = (sightings.ranges > 0) & (abs(measurements) < _ABSURD).all(1)
        rows = np.zeros(np.count_nonzero(valid), _SIGHTING)
        rows["measured"] = measurements[valid]
        rows["variances"] = variances(sightings.ranges[valid], self._settings)
        rows["id"] = sightings.ids[valid] if sightings.ids is not None and self._settings.trusts_ids else -1
        return rows

    def _update(self, rows: NDArray[np.void], sightings: Sightings) -> None:
        frame, count, done = self._frame, len(self._particles), 0
        frame.step, frame.mount = tuple(self._step.pose), sightings.mount[:3]
        clear = np.ascontiguousarray(() if sightings.clear is None else sightings.clear, float)
        frame.sectors, frame.clear = clear.size, clear.ctypes.data
        frame.step_covariance = tuple(self._step.covariance.ravel().tolist())
        normals = self._rng.standard_normal((count, 3))
        uniforms = self._rng.random(count * len(rows) * frame.samples)
        particles = address(self._particles, _PARTICLE, count)
        work = ctypes.addressof(frame), rows.ctypes.data, len(rows), normals.ctypes.data, uniforms.ctypes.data
        while (done := _observe_landmarks(*self.forest.argument, particles, done, count, *work)) < count:
            self.forest.grow()


def _mean_belief(poses: Floats, weights: Floats) -> Belief:
    anchor = poses[weights.argmax()]
    offsets = poses - anchor
    offsets[:, 2] = wrap(offsets[:, 2])
    mean = weights @ offsets
    offsets -= mean
    x, y, theta = (anchor + mean).tolist()
    return Belief(Pose(x, y, wrap(theta)), (offsets.T * weights) @ offsets)
