"""Runs a simulation's readings, edited or not, through a localizer, and sets the results against truth."""

from dataclasses import dataclass, fields

import numpy as np

from estimator.estimate import Status
from estimator.geometry import between, wrap
from estimator.mcl.localizer import Localizer
from estimator.readings import Odometry, Scan


@dataclass
class Run:
    """One row for each scan. Poses and covariances are NaN where there was none."""

    t: np.ndarray
    truth: np.ndarray
    poses: np.ndarray
    covariances: np.ndarray
    status: np.ndarray
    jumps: np.ndarray
    confidence: np.ndarray

    def __getitem__(self, rows):
        return Run(*(getattr(self, field.name)[rows] for field in fields(self)))

    def after(self, t):
        return self[self.t >= t]

    @property
    def errors(self):
        """x, y and theta in the map frame."""
        errors = self.poses - self.truth
        errors[:, 2] = wrap(errors[:, 2])
        return errors

    @property
    def metres(self):
        return np.hypot(*self.errors[:, :2].T)

    @property
    def degrees(self):
        return np.degrees(np.abs(self.errors[:, 2]))

    @property
    def sigmas(self):
        return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))

    @property
    def tracking(self):
        return self.status == Status.TRACKING.value

    @property
    def step_errors(self):
        """How far each move between two scans differs from the true one, in metres."""
        moves = between(self.poses[:-1], self.poses[1:]) - between(self.truth[:-1], self.truth[1:])
        return np.hypot(*moves[:, :2].T)


class Trial:
    """A simulation, and a localizer that is told the true start unless `hint` is another pose, or None."""

    def __init__(self, sim, hint=True, grid=None, seed=0, settings=None):
        self.sim = sim
        initial = sim.start if hint is True else hint
        self.localizer = Localizer(
            grid or sim.world.grid(0.05), settings, np.random.default_rng(seed), initial
        )

    def run(self, seconds, *edits):
        """Carries on for that long. Each edit takes a stream of readings and returns another."""
        readings, rows = self.sim.readings(seconds), []
        for edit in edits:
            readings = edit(readings)
        for reading in readings:
            if isinstance(reading, Odometry):
                self.localizer.add_odometry(reading)
                continue
            estimate = self.localizer.add_scan(reading)
            known = estimate.pose is not None
            pose = estimate.pose if known else np.full(3, np.nan)
            covariance = np.array(estimate.covariance) if known else np.full((3, 3), np.nan)
            truth = self.sim.truth_at(reading.t)
            rows.append(
                (
                    reading.t,
                    truth,
                    pose,
                    covariance,
                    estimate.status.value,
                    estimate.jumps,
                    estimate.confidence,
                )
            )
        return Run(*map(np.array, zip(*rows, strict=True)))


def each_scan(change):
    return _each(Scan, change)


def each_odometry(change):
    return _each(Odometry, change)


def _each(kind, change):
    return lambda readings: (
        change(reading) if isinstance(reading, kind) else reading for reading in readings
    )
