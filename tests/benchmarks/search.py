"""The longest steps of a search, in yardsticks, so that the figure carries between machines.

    python -m tests.benchmarks.search MAP [LOG ...]

Each log, which may be of another building, and then a simulated all-round lidar in this map and in a flat, is
localized with no hint. The search starts again every 50 scans.
"""

import sys
from itertools import islice, tee

import numpy as np

from drivers.logs import open_log
from drivers.sim import A1_BOOST, Simulation
from drivers.sim.wander import wander
from estimator.geometry import Pose
from estimator.mcl.localizer import Localizer
from estimator.mcl.places import free_lattice
from estimator.readings import Scan
from maps.field import DistanceField
from maps.files import load_map
from tests.benchmarks.weighing import seconds

SCANS, RESTART, RUNS = 300, 50, 3


def yardstick():
    """The least CPU time that plain NumPy takes to look up 60 beams' ends for 2,000 poses, 100 at a time."""
    rng = np.random.default_rng(0)
    cells, blocks = rng.random((600, 600)), rng.normal((300, 300, 0), (3, 3, 0.05), (20, 100, 3))
    angles, reach = np.linspace(-1.5, 1.5, 60), rng.uniform(20, 200, 60)

    def weigh():
        for x, y, theta in blocks.transpose(0, 2, 1)[..., None]:
            bearing = theta + angles
            cells[(y + reach * np.sin(bearing)).astype(int), (x + reach * np.cos(bearing)).astype(int)].sum(1)

    return min(seconds(weigh) for _ in range(40))


def step_times(localizer, readings):
    scans = 0
    for reading in readings:
        if isinstance(reading, Scan):
            yield seconds(localizer.add_scan, reading)
            scans += 1
            if scans % RESTART == 0:
                localizer.search()
        else:
            localizer.add_odometry(reading)


def report(title, grid, readings):
    """The runs do the same work, so each step's least time is the one that other programs disturbed least."""
    times = np.array([list(islice(step_times(Localizer(grid), copy), SCANS)) for copy in tee(readings, RUNS)])
    unit = yardstick()
    least = times.min(0) / unit
    print(
        f"{title}: median {np.median(least):.1f}, longest {least.max():.1f} at scan {least.argmax()}, "
        f"longest in any one run {times.max() / unit:.1f} yardsticks of {1000 * unit:.1f} ms"
    )


def main():
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    grid, rng = load_map(sys.argv[1]), np.random.default_rng(0)
    for path in sys.argv[2:]:
        with open_log(path) as log:
            report(path, grid, log)
    field = DistanceField(grid)
    start = Pose(*rng.choice(free_lattice(field, 1.0, 10_000)).tolist())
    report("all round, this map", grid, (reading for reading, _ in wander(field, start, A1_BOOST, rng)))
    report("all round, a flat", grid, Simulation(lidar=A1_BOOST).readings())


if __name__ == "__main__":
    main()
