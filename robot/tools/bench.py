"""Times the localizer on this machine, along a simulated drive through a map."""

import math
import resource
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.sim import A1
from drivers.sim.wander import wander
from estimator.beams import Beams
from estimator.estimate import Status
from estimator.geometry import Pose
from estimator.mcl.localizer import Localizer
from estimator.mcl.places import PlaceIndex, free_lattice
from estimator.mcl.recovery import SHORTLIST
from estimator.models.beam_model import BeamModel
from estimator.models.likelihood_field import LikelihoodField
from estimator.readings import Odometry, Scan
from maps.field import DistanceField
from maps.grid import OccupancyGrid
from piloc.errors import InputError
from robot.mapping.grid_maps import start_localizer
from robot.settings.sections import Settings
from robot.util.memory import return_freed_memory

_SPREAD = 0.1, 0.1, math.radians(3)  # of a tracking cloud
_TIMED_SEARCHES = 5


class Figures(NamedTuple):
    """The names are those of `piloc bench --json`."""

    beams_per_s: float
    tracking_median_ms: float
    tracking_p99_ms: float
    searching_median_ms: float
    searching_p99_ms: float
    search_ms: float | None
    places: int
    steps_per_search: int | None
    startup_s: float
    peak_mb: float
    tracking_rate_hz: float
    scan_rate_hz: float


class Step(NamedTuple):
    odometry: list[Odometry]
    scan: Scan
    truth: Pose


def measure(
    load: Callable[[], OccupancyGrid], name: str, settings: Settings, scans: int, seed: int
) -> Figures:
    """These are wall-clock times, so they include whatever else the machine is doing."""
    launch = time.process_time()  # Python and the imports, which ran before our timers started
    started = time.perf_counter()
    grid = load()
    loading = time.perf_counter() - started

    rng, field = np.random.default_rng(seed), DistanceField(grid)
    steps = _drive(field, name, scans, rng)
    beams_per_s = _weighing_rate(field, settings, steps, rng)
    return_freed_memory()
    search_ms, places, slices = _search_time(field, settings, steps)
    del field  # the localizer makes its own, and two would count against its memory

    started = time.perf_counter()
    localizer = start_localizer(grid, name, settings, seed, steps[0].truth)
    startup = launch + loading + time.perf_counter() - started
    half = len(steps) // 2
    tracking = _median_and_p99([_step_ms(localizer, step) for step in steps[:half]])
    localizer.search()
    searching = _median_and_p99([_searching_step_ms(localizer, step) for step in steps[half:]])
    rates = 1000 / tracking[1], 1000 / max(tracking[1], searching[1])
    return Figures(beams_per_s, *tracking, *searching, search_ms, places, slices, startup, _peak_mb(), *rates)


def _drive(field: DistanceField, name: str, scans: int, rng: np.random.Generator) -> list[Step]:
    """Twice that many steps, from a spot with the median clearance."""
    spots = free_lattice(field, 0.25, 10_000)
    if not len(spots):
        raise InputError(f"{name}: the map has no free space to drive in; check it with `piloc inspect`")
    x, y = spots[field.distance_at(*spots.T).argsort(kind="stable")[len(spots) // 2]].tolist()
    steps: list[Step] = []
    odometry: list[Odometry] = []
    readings = wander(field, Pose(x, y, rng.uniform(-math.pi, math.pi)), A1, rng)
    while len(steps) < 2 * scans:
        reading, truth = next(readings)
        if isinstance(reading, Scan):
            steps.append(Step(odometry, _compact(reading), truth))
            odometry = []
        else:
            odometry.append(reading)
    return steps


def _compact(scan: Scan) -> Scan:
    """The stored drive counts towards the peak memory, though a service would not hold it."""
    angles, ranges, offsets = np.array([scan.angles, scan.ranges, scan.offsets], np.float32)
    return replace(scan, angles=angles, ranges=ranges, offsets=offsets)


def _beams(step: Step, settings: Settings) -> Beams:
    return Beams(step.scan, settings.sensor.min_range, settings.sensor.max_range)


def _weighing_rate(
    field: DistanceField, settings: Settings, steps: list[Step], rng: np.random.Generator
) -> float:
    sensor = settings.sensor
    model = (BeamModel if sensor.model == "beam" else LikelihoodField)(field, sensor)
    model.weigh(np.array([steps[0].truth]), _beams(steps[0], settings))  # fits the table to the lidar
    weighed, seconds = 0, 0.0
    for step in steps:
        cloud, beams = rng.normal(step.truth, _SPREAD, (settings.particles.max, 3)), _beams(step, settings)
        started = time.perf_counter()
        model.weigh(cloud, beams)
        seconds += time.perf_counter() - started
        weighed += len(cloud) * min(sensor.beams, beams.count)
    return weighed / seconds


def _search_time(
    field: DistanceField, settings: Settings, steps: list[Step]
) -> tuple[float | None, int, int | None]:
    """Milliseconds to look a scan up all over the map, and the number of places and of slices."""
    if settings.recovery.source != "places":
        return None, 0, None
    index, times = PlaceIndex(field, settings.recovery, settings.sensor.max_range), []
    for step in islice(steps, 0, None, math.ceil(len(steps) / _TIMED_SEARCHES)):
        beams, started = _beams(step, settings), time.perf_counter()
        for _ in range(index.slices):
            index.search(beams, SHORTLIST)
        times.append(1000 * (time.perf_counter() - started))
    return float(np.median(times)), len(index), index.slices


def _step_ms(localizer: Localizer, step: Step) -> float:
    started = time.perf_counter()
    for odometry in step.odometry:
        localizer.add_odometry(odometry)
    localizer.add_scan(step.scan)
    return 1000 * (time.perf_counter() - started)


def _searching_step_ms(localizer: Localizer, step: Step) -> float:
    """A robot that has been found is lost again, so that every step searches."""
    if localizer.estimate_at(step.scan.t).status is not Status.SEARCHING:
        localizer.search()
    return _step_ms(localizer, step)


def _median_and_p99(times: list[float]) -> tuple[float, float]:
    return float(np.median(times)), float(np.percentile(times, 99))


def _peak_mb() -> float:
    try:
        # getrusage's peak starts from that of the parent process.
        status = Path("/proc/self/status").read_bytes()
        return int(status.partition(b"VmHWM:")[2].split()[0]) / 1024
    except (OSError, IndexError):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
