"""One room, and exact scans of it from the simulator's geometry, which owes nothing to the kernels."""

import math

import numpy as np
from hypothesis import strategies as st

from drivers.sim import worlds
from estimator.beams import Beams
from estimator.geometry import Pose, between
from estimator.models.fit import NO_FIT
from estimator.readings import Mount, Scan
from maps.field import DistanceField
from tests.maps.oracles import ABSURD

ROOM = worlds.room()
FIELD = DistanceField(ROOM.grid(0.05, yaw=0.3))
HERE = Pose(3.1, 2.3, 0.7)
MOUNTS = [Mount(), Mount(0.21, -0.13, 2.0), Mount(-0.1, 0.05, -0.5, upside_down=True)]
ABSURD_POSES = np.array(
    [np.where(mask, value, HERE) for value in ABSURD for mask in [*np.eye(3), np.ones(3)]]
)

headings = st.floats(-math.pi, math.pi)
poses = st.builds(Pose, st.floats(-50, 50), st.floats(-50, 50), headings)
poses_in_room = st.builds(Pose, st.floats(1.5, 6.5), st.floats(1.5, 4.5), headings)
mounts = st.sampled_from(MOUNTS)


def scan_at(pose, mount=MOUNTS[0], world=ROOM, count=360, t=0.0):
    angles = np.arange(count) * math.tau / count
    x, y, theta = pose.compose(Pose(*mount[:3]))
    return Scan(t, angles, world.cast(x, y, theta + (-angles if mount.upside_down else angles)), mount=mount)


def beams_at(*args, max_range=12.0, **options):
    return Beams(scan_at(*args, **options), max_range=max_range)


def fit_with(misfit, unmapped=0.0):
    """A fit with about those shares of beams through walls and in unknown space."""
    mapped = 1000 * (1 - unmapped)
    return NO_FIT._replace(hit=mapped * (1 - misfit), through=mapped * misfit, unmapped=1000 * unmapped)


def assert_near(found, expected, metres=1e-9, radians=1e-9):
    off = between(expected, found)
    assert np.all(np.hypot(off[..., 0], off[..., 1]) <= metres), off
    assert np.all(np.abs(off[..., 2]) <= radians), off


def assert_covariance(found, expected, share):
    """Each entry is within that share of the product of its two standard deviations."""
    sigmas = np.sqrt(np.diag(expected))
    np.testing.assert_allclose((found - expected) / np.outer(sigmas, sigmas), 0, atol=share)
