"""The steps from a reading to an estimate that live runs and replays share."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimator.geometry import Pose
from estimator.localizer import Localizer
from estimator.readings import Scan
from maps.errors import InputError
from maps.grid import OccupancyGrid
from robot.settings import Settings


def start_localizer(
    grid: OccupancyGrid, name: Path | str, settings: Settings, seed: int, initial: Pose | None
) -> Localizer:
    """The localizer knows no files, so its complaints gain the map's name here."""
    try:
        return Localizer(grid, settings, np.random.default_rng(seed), initial)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def mounted(scan: Scan, settings: Settings) -> Scan:
    """The scan, with whatever the settings say about the lidar's place."""
    mount = settings.lidar.mount(scan.mount)
    return scan if mount is scan.mount else replace(scan, mount=mount)


def prepared(scan: Scan, settings: Settings) -> Scan:
    """The scan as the estimator should have it: mounted, and invalid where the lidar sees the robot."""
    scan = mounted(scan, settings)
    if not settings.lidar.mask or scan.angles.shape != scan.ranges.shape:
        return scan
    ranges = scan.ranges.copy()
    with np.errstate(invalid="ignore"):
        for first, last in settings.lidar.mask:
            ranges[(scan.angles - first) % math.tau <= (last - first) % math.tau] = np.nan
    return replace(scan, ranges=ranges)
