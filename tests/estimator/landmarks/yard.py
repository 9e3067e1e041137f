"""A robot that drives circles in a yard of posts, with noisy controls and sightings."""

from types import SimpleNamespace

import numpy as np

from estimator.ekf import Belief
from estimator.geometry import Pose
from estimator.landmarks import sighting
from estimator.landmarks.arcs import arcs, speed_variances
from estimator.landmarks.settings import LandmarkSettings
from estimator.models.velocity_motion import advance
from estimator.readings import Control, Mount, Sightings
from maps.landmarks import LandmarkMap

SETTINGS = LandmarkSettings(range_sigma=0.05, bearing_sigma=0.02, reach=6.0)
MOUNT = Mount(0.4, -0.1, 0.3)
START = Pose(1.0, -3.0, 0.2)


def arc(v, omega, dt, settings):
    """One control as a step for a filter's `move`."""
    steps, covariances = arcs(np.array([v]), np.array([omega]), np.array([dt]), settings)
    return Belief(Pose(*steps[0].tolist()), covariances[0])


def drive(seed=0, steps=80, *, outliers=0.0, carried_at=None):
    """A frame comes with each control. `outliers` is the share of sightings that are nonsense."""
    rng, dt = np.random.default_rng(seed), 0.25
    grid = np.mgrid[-6:7:3, -6:7:3].reshape(2, -1).T
    posts = grid + rng.uniform(-1, 1, grid.shape)
    landmarks = LandmarkMap(10 + np.arange(len(posts)), posts, np.zeros((len(posts), 2, 2)))
    pose, truth, controls, frames = np.array(START), [], [], []
    for step in range(steps):
        if step == carried_at:
            pose = np.array([-2.0, 1.0, -2.0])
        truth.append(pose)
        seen = sighting.expected(pose, posts, MOUNT)
        rows = np.flatnonzero(sighting.in_view(seen, SETTINGS) & (seen[:, 0] > 0.5))[::2]
        seen = rng.normal(seen[rows], np.sqrt(sighting.variances(seen[rows, 0], SETTINGS)))
        false = rng.random(len(rows)) < outliers
        seen[false] = rng.uniform([1, -3], [6, 3], (false.sum(), 2))
        frames.append(Sightings(step * dt, *seen.T, landmarks.ids[rows], MOUNT))
        controls.append(Control(step * dt, 0.8, 0.27))
        pose = advance(pose, *rng.normal([0.8, 0.27], np.sqrt(speed_variances(0.8, 0.27, dt, SETTINGS))), dt)
    return SimpleNamespace(landmarks=landmarks, controls=controls, frames=frames, truth=np.array(truth))
