"""What calibration is worth: `python -m tests.benchmarks.calibration [DATA/NAME ...]`.

Each public log is calibrated on its first half with no map, and judged on its second. With no log named,
simulated drives set the stated uncertainties against the true errors.
"""

import sys
from pathlib import Path

import numpy as np

from drivers.logs import open_log
from estimator.frontend.intake import Intake
from estimator.geometry import Pose, between, compose
from estimator.mcl.localizer import Localizer
from estimator.readings import Mount, Scan
from maps.files import load_map
from robot.service.preprocess import preprocess
from robot.settings.sections import Settings
from tests.estimator.calibration.support import as_recorded, changed, report_on, set_up, tour

STRETCH = 5.0
SEEDS, SECONDS = 20, 180


def halves(folder):
    """The readings of each half, and the reference's rows for the second: scan, x, y, theta."""
    with open_log(folder / "log.clf.bz2") as log:
        readings = list(log)
    scans = [index for index, reading in enumerate(readings) if isinstance(reading, Scan)]
    half = len(scans) // 2
    table = np.loadtxt(folder / "reference.csv", str, delimiter=",", skiprows=1)
    reference = table[table[:, 4] != "rough", :4].astype(float) - (half, 0, 0, 0)
    return readings[: scans[half]], readings[scans[half] :], reference[reference[:, 0] >= 0]


def dead_reckoning(readings, reference, settings):
    """Metres and degrees off after 5 m, from each reference pose. Those poses are the lidar's."""
    intake, pose, path = Intake(settings.sensor), Pose(), []
    for reading in preprocess(readings, settings):
        if isinstance(reading, Scan):
            pose = pose.compose(intake.add_scan(reading)[1])
            path.append(pose.compose(Pose(*reading.mount[:3])))
        else:
            pose = pose.compose(intake.add_odometry(reading) or Pose())
    true, by_odometry = reference[:, 1:], np.array(path)[reference[:, 0].astype(int)]
    gone = np.concatenate([[0], np.hypot(*np.diff(true[:, :2], axis=0).T).cumsum()])
    ends = np.searchsorted(gone, gone + STRETCH)
    starts = np.flatnonzero(ends < len(gone))
    errors = between(*(between(poses[starts], poses[ends[starts]]) for poses in (true, by_odometry)))
    return np.hypot(*errors[:, :2].T), np.degrees(abs(errors[:, 2]))


def localization(readings, settings, grid, start):
    """The lidar's pose at each scan, and whether it was tracking."""
    localizer, rows = Localizer(grid, settings, initial=start), []
    for reading in preprocess(readings, settings):
        if isinstance(reading, Scan):
            estimate = localizer.add_scan(reading)
            rows.append((*compose(estimate.pose, reading.mount[:3]), estimate.status == "tracking"))
        else:
            localizer.add_odometry(reading)
    return np.array(rows)


def public_log(folder):
    first, second, reference = halves(folder)
    changes = report_on(first, Settings())["changes"]
    print(folder.name, changes)
    grid, scans = load_map(folder / "map.yaml"), reference[:, 0].astype(int)
    for title, prefixes in [("defaults", ()), ("geometry", ("odometry", "lidar")), ("all written", "")]:
        settings = changed(Settings(), {key: to for key, to in changes.items() if key.startswith(prefixes)})
        metres, degrees = dead_reckoning(second, reference, settings)
        found = localization(second, settings, grid, Pose(*reference[0, 1:]))
        off = 100 * np.hypot(*(found[scans, :2] - reference[:, 1:3]).T)
        print(
            f"  {title:12} {len(metres)} stretches: median {np.median(metres):.3f} m, "
            f"{np.median(degrees):.2f}°, mean {metres.mean():.3f} m; "
            f"localizing: median {np.median(off):.2f} cm, "
            f"95 % {np.quantile(off, 0.95):.2f} cm, tracking {found[:, 3].mean():.2%}",
            flush=True,
        )


def simulated():
    settings, mount, delay = set_up(left_radius=0.033 * 1.02, track=0.264), Mount(0.08, -0.03, 0.05), 0.06
    truth = {"wheels.left_radius": 0.033, "wheels.right_radius": 0.033, "wheels.track": 0.24}
    truth |= {"lidar.x": mount.x, "lidar.y": mount.y, "lidar.yaw": mount.yaw, "lidar.delay": delay}
    rows, errors = [], []
    for seed in range(SEEDS):
        simulation, readings = tour.__wrapped__(SECONDS, seed, mount, people=2)
        report = report_on(as_recorded(simulation, readings, settings, delay), settings)
        values = report["values"]
        rows.append([(values[name]["value"] - true, values[name]["sigma"]) for name, true in truth.items()])
        if seed < 3:
            errors.append(_localizing(settings, report["changes"], seed + SEEDS, mount, delay))
    print(f"{SEEDS} drives of {SECONDS} s      RMS error   worst  mean σ  within 2σ")
    for name, (error, sigma) in zip(truth, np.transpose(rows, (1, 2, 0)), strict=True):
        figures = np.sqrt(np.mean(error**2)), abs(error).max(), sigma.mean()
        print(f"{name:22}", *(f"{figure:9.6f}" for figure in figures), f"{(abs(error) < 2 * sigma).sum():5}")
    print("Localizing another drive among 6 people, cm: median, worst")
    for title, off in zip(("as set up", "geometry", "all written"), np.hstack(errors), strict=True):
        print(f"  {title:12} {100 * np.median(off):.2f} {100 * off.max():.2f}")


def _localizing(settings, changes, seed, mount, delay):
    simulation, readings = tour.__wrapped__(60, seed, mount, people=6)
    true = compose([simulation.truth_at(r.t) for r in readings if isinstance(r, Scan)], mount[:3])
    errors = []
    for prefixes in [(), ("wheels", "lidar"), ""]:
        tried = changed(settings, {key: to for key, to in changes.items() if key.startswith(prefixes)})
        recorded = as_recorded(simulation, readings, tried, delay)
        found = localization(recorded, tried, simulation.world.grid(0.05), simulation.start)
        errors.append(np.hypot(*(found[:, :2] - true[:, :2]).T))
    return errors


if __name__ == "__main__":
    for name in sys.argv[1:]:
        public_log(Path(name))
    if len(sys.argv) == 1:
        simulated()
