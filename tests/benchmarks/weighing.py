"""CPU time to weigh 2,000 particles by 360 beams along a path, cache misses included.

    python -m tests.benchmarks.weighing [FOLDER]

FOLDER holds a map.yaml and a reference.csv of poses. Without one, the path is a simulated tour.
"""

import sys
import time
from pathlib import Path

import numpy as np

from drivers.sim import Simulation
from estimator.beams import Beams
from estimator.models.beam_model import BeamModel
from estimator.readings import Scan
from estimator.settings import SensorSettings
from maps.field import DistanceField
from maps.files import load_map

PARTICLES = 2000
SPREAD = 0.1, 0.1, np.radians(3)
ANGLES = np.radians(np.arange(-180.0, 180.0))
SETTINGS = SensorSettings(beams=len(ANGLES))


def recorded_path(folder):
    path = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    return load_map(folder / "map.yaml"), path


def simulated_path():
    sim = Simulation()
    return sim.world.grid(0.05), np.array([sim.truth_at(sim.sweep().t) for _ in range(500)])


def clouds_and_scans(field, path):
    """A fresh cloud round each pose, and the all-round scan that the map predicts there, with noise."""
    rng = np.random.default_rng(0)
    for x, y, theta in path:
        ranges = field.cast(x, y, theta + ANGLES, SETTINGS.max_range) + rng.normal(0, 0.02, len(ANGLES))
        yield rng.normal((x, y, theta), SPREAD, (PARTICLES, 3)), Scan(0.0, ANGLES, ranges.clip(0.01))


def seconds(job, *arguments):
    started = time.process_time()
    job(*arguments)
    return time.process_time() - started


def main():
    grid, path = recorded_path(Path(sys.argv[1])) if sys.argv[1:] else simulated_path()
    field = DistanceField(grid)
    model, first, again = BeamModel(field, SETTINGS), [], []
    for cloud, scan in clouds_and_scans(field, path):
        beams = Beams(scan, max_range=SETTINGS.max_range)
        first.append(seconds(model.weigh, cloud, beams))
        again.append(seconds(model.weigh, cloud, beams))
    ms, cached = 1000 * np.mean(first), 1000 * np.mean(again)
    cast = model.rays_cast / (len(path) * PARTICLES * len(ANGLES))
    print(
        f"{len(path):,} scans: {ms:.2f} ms each, {ms / cached:.2f} times that of the same cloud weighed again"
    )
    print(f"{cast:.2%} of the rays were cast, and the cache takes {model.cache_bytes / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
