"""How FastSLAM's step and memory grow as it maps an orchard, from 500 trees to 50,000, with 100 particles.

    python -m tests.benchmarks.landmark_growth

The filter starts with nothing and plants every tree itself, so its particles share only what they came to
share by resampling.
"""

import itertools
import math
import time

import numpy as np
from scipy.spatial import cKDTree

from estimator.ekf import Belief
from estimator.geometry import Pose
from estimator.landmarks import sighting
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.slam import LandmarkSlam
from estimator.readings import Mount, Sightings
from tests.estimator.landmarks.yard import arc

SIZES, PARTICLES = (500, 5_000, 50_000), 100
SPACING, STRIDE, REACH = 4.0, 3.0, 8.0
LANE, TIMED_STEPS = 300, 50
COPY_BYTES = 6 * 8  # a landmark in a plain array: its mean, three covariances and its log-odds
NOISE = {"drift_per_metre": 0.02, "drift_per_turn": 0.01, "turn_per_metre": 0.003, "turn_per_turn": 0.01}


def drive(settings, rng):
    """Steps and frames, up and down lanes that are too far apart to see the same trees."""
    rows = np.mgrid[-10:240, -10:500].reshape(2, -1).T
    trees = SPACING * rows + rng.uniform(-1, 1, rows.shape)
    nearby, pose = cKDTree(trees), Pose()
    for side in itertools.cycle((1, -1)):
        for turn in [0.0] * LANE + [side * math.pi / 12] * 12:
            step = arc(STRIDE, turn, 1.0, settings)
            pose = pose.compose(step.pose)
            true = sighting.expected(pose, trees[nearby.query_ball_point(pose[:2], REACH)], Mount())
            true = true[true[:, 0] > 0.5]
            seen = rng.normal(true, np.sqrt(sighting.variances(true[:, 0], settings)))
            yield Belief(Pose(*step.sample(1, rng)[0].tolist()), step.covariance), Sightings(0.0, *seen.T)


def step_times(slam, readings):
    for step, frame in readings:
        started = time.process_time()
        slam.move(step)
        slam.observe(frame)
        yield time.process_time() - started


def grown(settings, size):
    """A filter that has mapped this many trees, and the times of its steps from there on."""
    rng = np.random.default_rng(0)
    slam = LandmarkSlam(settings, rng, Belief.around(Pose(), 0, 0))
    times = step_times(slam, drive(settings, rng))
    while slam.forest.counts[slam.best] < size:
        next(times)
    return slam.forest, times


def measure(method):
    settings = LandmarkSettings(method=method, particles=PARTICLES, reach=REACH - 1, **NOISE)
    forests, times = zip(*(grown(settings, size) for size in SIZES), strict=True)
    memories = [(forest.nbytes, int(forest.counts.sum()) * COPY_BYTES) for forest in forests]
    # The sizes take their steps in turn, so that the machine's other work slows them alike.
    means = 1000 * np.mean(list(itertools.islice(zip(*times, strict=True), TIMED_STEPS)), axis=0)
    for size, ms, (memory, copies) in zip(SIZES, means, memories, strict=True):
        print(
            f"{method}, {size:,} landmarks: {ms:.2f} ms a step, {ms / means[0]:.2f} times the first; "
            f"{memory / 1e6:.2f} MB, {copies / memory:.1f} times below copies of {copies / 1e6:.1f} MB"
        )


if __name__ == "__main__":
    for name in ("fastslam1", "fastslam2"):
        measure(name)
