"""How mapping's time and memory grow with the path: `python -m tests.benchmarks.mapping [CASE ...]`.

Each drive has a process of its own. The simulator's time is left out, and its memory is in the baseline.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from drivers.sim import Chassis, Simulation, World
from drivers.sim.world import box
from estimator.readings import Scan
from estimator.slam.finish import finish
from estimator.slam.mapper import Mapper
from maps.files import save_map
from maps.grid import UNKNOWN

CASES = {"laps": (100, 1000), "gallery": (25, 250), "site": (490,)}  # seconds, at up to 1 m/s


def world_for(case):
    rng = np.random.default_rng(0)
    if case == "laps":  # one lap is 25 m
        return World([box(-2, -2, 10, 6.5), box(2, 1.5, 5.5, 3)], box(0, 0, 8, 4.5), [(9, 2, 0.3)])
    if case == "gallery":  # all of it new ground
        posts = [(x + rng.uniform(-1, 1), rng.choice([-2, 2]), 0.3) for x in range(0, 270, 3)]
        return World([box(-1, -3, 270, 3)], [(0, 0), (265, 0)], posts)
    lanes = [(x, y) for y in range(10, 100, 20) for x in (8, 92)[:: 1 if y % 40 == 10 else -1]]
    places = [(x, y) for x in range(3, 100, 9) for y in range(5, 100, 10) if 12 < x < 88 or x == 3]
    return World([box(0, 0, 100, 100)], lanes, [(*rng.uniform(-1.2, 1.2, 2) + at, 0.5) for at in places])


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def drive(case, seconds):
    sim = Simulation(world_for(case), chassis=Chassis(cruise=1.0), history=2.0)
    sim.sweep()
    baseline, mapper, mapping = peak_mb(), Mapper(), 0.0
    for reading in sim.readings(seconds):
        started = time.process_time()
        mapper.add_scan(reading) if isinstance(reading, Scan) else mapper.add_odometry(reading)
        mapping += time.process_time() - started
    snapshot, full = mapper.snapshot(), mapper.full
    del mapper
    started = time.process_time()
    made = finish(snapshot)
    finishing = time.process_time() - started
    with tempfile.TemporaryDirectory() as folder:
        save_map(made.grid, Path(folder, "made"))
    area = np.count_nonzero(made.grid.cells != UNKNOWN) * made.grid.resolution**2
    return np.array([area, len(snapshot.keys), mapping, finishing, peak_mb() - baseline, peak_mb()]), full


def main():
    def show(title, figures, remark=""):
        print(f"{title:16}", *(f"{figure:11.2f}" for figure in figures), remark, flush=True)

    titles = "area m²", "scans kept", "mapping s", "finishing s", "added MB", "peak MB"
    print(" " * 16, *(f"{title:>11}" for title in titles))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for case in sys.argv[1:] or CASES:
            rows = []
            for seconds in CASES[case]:
                figures, full = pool.submit(drive, case, seconds).result()
                show(f"{case}, {seconds} s", figures, "full" * full)
                rows.append(figures)
            if len(rows) > 1:
                show("  ratio", rows[1] / rows[0])


if __name__ == "__main__":
    main()
