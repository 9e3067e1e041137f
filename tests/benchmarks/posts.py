"""The landmark filters in a simulated hall of 35 posts: `python -m tests.benchmarks.posts`."""

import numpy as np

from drivers.sim import Simulation, worlds
from tests.scenarios.test_posts import HALL, Localizing, Mapping

SEEDS, LAP_S = range(3), 110


def localizing(method):
    errors, found, wrong = [], [], 0
    for seed in SEEDS:
        trial = Localizing(Simulation(HALL, seed, people=4), method, seed=seed)
        for _ in range(5):
            run = trial.run(8)
            right = run.tracking & (run.metres < 0.5)
            found.append(run.t[right][0] - run.t[0] if right.any() else np.inf)
            errors.extend(run.metres[right])
            wrong += np.count_nonzero(run.tracking & ~right)
            trial.sim.kidnap()
    print(
        f"{method}: median error {100 * np.median(errors):.1f} cm; found in {np.median(found):.1f} s, "
        f"at worst {max(found):.1f} s; {wrong} of {wrong + len(errors)} trusted poses wrong"
    )


def wrong_hall():
    runs = [
        Localizing(Simulation(HALL, seed, people=4), world=worlds.posts(seed=seed + 1)).run(20)
        for seed in SEEDS
    ]
    trusted = np.concatenate([run.tracking for run in runs])
    print(f"another hall's map: {trusted.sum()} of {len(trusted)} poses trusted")


def mapping(method, people):
    rows = []
    for seed in SEEDS:
        trial = Mapping(Simulation(HALL, seed, people=people), method, seed=seed)
        error = 100 * np.median(trial.run(LAP_S).metres)
        distances = trial.distances()
        found = np.count_nonzero(distances.min(0) < 0.5)
        rows.append(f"{error:.0f} cm, {found} posts, {len(distances) - found} false")
    print(f"{method}, {people} people: {'; '.join(rows)}")


if __name__ == "__main__":
    localizing("ekf")
    localizing("mcl")
    wrong_hall()
    mapping("fastslam1", 0)
    mapping("fastslam2", 0)
    mapping("fastslam2", 4)
