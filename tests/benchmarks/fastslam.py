"""FastSLAM's errors on a public data set, over several seeds.

    python -m tests.benchmarks.fastslam FOLDER SETTINGS_FILE SEEDS [SECTION.KEY=VALUE ...]

The poses are scored against truth.csv as `piloc landmarks` writes them, and again as the best particle has
its path at the end. If FOLDER has a landmarks.csv, the map is scored too. All are rigidly aligned first.
"""

import sys
import time
from pathlib import Path

import numpy as np

from drivers.landmark_folder import read_run
from estimator import evaluation
from estimator.ekf import Belief
from estimator.geometry import Pose, compose
from estimator.landmarks.playback import follow
from estimator.landmarks.slam import LandmarkSlam
from estimator.readings import Mount
from maps.landmarks import load_landmarks
from robot.settings.load import load_settings
from robot.storage.pose_files import read_poses


class Remembering(LandmarkSlam):
    def __init__(self, settings, seed):
        super().__init__(settings, np.random.default_rng(seed), Belief.around(Pose(), 0, 0))
        self.history = []

    def observe(self, sightings):
        super().observe(sightings)
        self.history.append((sightings.t, self.particles, self.parents))

    def best_path(self):
        particle, rows = self.best, []
        for t, poses, parents in reversed(self.history):
            rows.append((t, *poses[particle]))
            particle = particle if parents is None else parents[particle]
        rows = np.array(rows[::-1])
        return evaluation.Trajectory(rows[:, 1:], rows[:, 0])


def aligned_rms(ours, theirs):
    ours, theirs = (np.column_stack([rows[:, :2], np.zeros(len(rows))]) for rows in (ours, theirs))
    distances, _ = evaluation.pose_errors(compose(evaluation.alignment(ours, theirs), ours), theirs)
    return evaluation.summary(distances)["rmse"]


def scores(folder, settings, seeds):
    """The figures of each seed's run. Truth is taken to follow the sensor."""
    chosen, mount = settings.landmarks, settings.lidar.mount(Mount())
    run = read_run(folder, mount, chosen.range_scale, depths=chosen.ranges_are_depths)
    times = np.array([control.t for control in run.controls])
    truth = read_poses(folder / "truth.csv", needs_heading=False)
    for seed in seeds:
        slam, started = Remembering(chosen, seed), time.process_time()
        written = evaluation.Trajectory(follow(slam, run.controls, run.frames, chosen).poses, times)
        found = {"times real time": np.ptp(times) / (time.process_time() - started)}
        found["landmarks"] = len(mapped := slam.landmarks)
        for name, path in (("poses, m", written), ("best path, m", slam.best_path())):
            ours, theirs = evaluation.pair_by_time(path, truth)
            found[name] = aligned_rms(compose(ours.poses, (mount.x, mount.y, 0)), theirs.poses)
        if (folder / "landmarks.csv").exists():
            true = load_landmarks(folder / "landmarks.csv")
            _, ours, theirs = np.intersect1d(mapped.ids, true.ids, return_indices=True)
            found["map, m"] = aligned_rms(mapped.positions[ours], true.positions[theirs])
        yield found


def main():
    folder, config, seeds, *overrides = sys.argv[1:]
    runs = list(scores(Path(folder), load_settings(Path(config), overrides), range(int(seeds))))
    for name in runs[0]:
        values = [run[name] for run in runs]
        print(f"{name}: median {np.median(values):.3g}, of", *(f"{value:.3g}" for value in values))


if __name__ == "__main__":
    main()
