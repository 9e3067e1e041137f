"""The lidar's motion over short stretches, measured finely once the odometry is good enough for a guess."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from estimator.calibration.drive import Drive
from estimator.calibration.model import CorrectedDrive, Model
from estimator.ekf import Belief
from estimator.estimate import Estimate, Status
from estimator.frontend.scan_odometry import ScanOdometry
from estimator.geometry import Floats, Pose, between
from estimator.mcl.localizer import Localizer
from estimator.models.odometry_motion import OdometryMotion
from estimator.readings import Odometry, Scan
from estimator.settings import LocalizerSettings, MotionSettings
from maps.grid import OccupancyGrid

# Wide, so that the measurement depends little on the guess, and has a large covariance where it does.
_WIDE_NOISE = MotionSettings(drift_per_metre=0.2, drift_per_turn=0.1, turn_per_metre=0.15, turn_per_turn=0.15)
_TRIAL_SCANS, _ENOUGH_TRACKED = 400, 60


class Fix(NamedTuple):
    scan: Scan
    pose: Pose
    """The base's, under the model that it was measured with."""
    step: Belief | None
    """From the fix before, if that was measured."""


def fixes_from_scans(
    drive: Drive, model: Model, settings: LocalizerSettings, progress: Callable[[float], None]
) -> list[Fix]:
    corrected, motion = CorrectedDrive(drive, model), OdometryMotion(_WIDE_NOISE)
    odometry, pose, fixes = ScanOdometry(motion), Pose(), list[Fix]()
    path = corrected.at(np.array([scan.t for scan in drive.scans]))
    steps = between(np.vstack([path[:1], path[:-1]]), path).tolist()
    for done, (scan, step) in enumerate(zip(drive.scans, steps, strict=True)):
        beams = corrected.beams(scan, settings.sensor)
        if key := odometry.step(beams, motion.uncertain(Pose(*step)), 0.0).keyframe:
            pose = pose.compose(key.step.pose)
            fixes.append(Fix(scan, pose, key.step if fixes else None))
        progress(done / len(steps))
    return fixes


def fixes_from_map(
    drive: Drive,
    model: Model,
    settings: LocalizerSettings,
    grid: OccupancyGrid,
    progress: Callable[[float], None],
) -> list[Fix]:
    """One for each scan that is tracked. They have no steps: a map's cells would make those less precise."""
    fixes = []
    for done, (scan, estimate) in enumerate(_localized(drive, model, settings, grid)):
        progress(done / len(drive.scans))
        if estimate.pose and estimate.status is Status.TRACKING:
            fixes.append(Fix(scan, estimate.pose, None))
    return fixes


def fit_to_map(drive: Drive, model: Model, settings: LocalizerSettings, grid: OccupancyGrid) -> float:
    """From 0 to 1, how well the start of the drive can be tracked in the map."""
    fits = []
    for done, (_, estimate) in enumerate(_localized(drive, model, settings, grid), 1):
        if estimate.status is Status.TRACKING:
            fits.append(estimate.fit)
        if len(fits) == _ENOUGH_TRACKED or done == _TRIAL_SCANS:
            break
    return sum(fits) / min(_ENOUGH_TRACKED, len(drive.scans))


def _localized(
    drive: Drive, model: Model, settings: LocalizerSettings, grid: OccupancyGrid
) -> Iterator[tuple[Scan, Estimate]]:
    localizer = Localizer(grid, LocalizerSettings(motion=_WIDE_NOISE, sensor=settings.sensor))
    corrected, before = CorrectedDrive(drive, model), drive.scans[0].t - 0.2
    for scan in drive.scans:
        stamps: Floats = np.array([scan.t])
        if scan.offsets is not None and scan.t > before:
            stamps = np.linspace(max(before, scan.t - 0.4), scan.t, 5)[1:]
        for t, pose in zip(stamps.tolist(), corrected.at(stamps).tolist(), strict=True):
            localizer.add_odometry(Odometry(t, Pose(*pose)))
        before = scan.t
        yield scan, localizer.add_scan(corrected.mounted(scan))
