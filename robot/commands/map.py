"""`piloc map`: makes a map from a log."""

from __future__ import annotations

import itertools
import time
from array import array
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click
import numpy as np

from drivers.bags.files import files_within
from drivers.logs import open_log
from estimator.estimate import Status
from estimator.frontend.look_ahead import in_sweep_order
from estimator.frontend.timing import Timing
from estimator.geometry import Floats, Pose
from estimator.readings import Reading, Scan
from maps.grid import FREE, OccupancyGrid
from maps.landmark_grid import landmark_grid
from maps.landmarks import LandmarkMap
from piloc.errors import InputError
from robot.commands.numbers import initial_option, seed_option
from robot.commands.options import FILE, config_file, settings_options
from robot.mapping.interfaces import LocalizerLike, SavedMap
from robot.mapping.kinds import map_kind
from robot.service.preprocess import preprocess, timing_note
from robot.settings.sections import Settings
from robot.storage.map_folder import LANDMARK_FILES
from robot.storage.map_writer import MapWriter
from robot.util.log import say, tell_verdict, warn
from robot.util.progress import progress_bar, track_log

if TYPE_CHECKING:
    from estimator.slam.snapshot import Snapshot
    from estimator.slam.verdict import MapVerdict


@click.command(
    "map",
    epilog="\b\nExample:\n  piloc map drive.clf --out office\n"
    "  piloc map annex.clf --extend office.yaml --out site",
)
@click.argument("log_file", metavar="LOG", type=FILE)
@click.option(
    "--out", required=True, metavar="STEM", help="Writes STEM.yaml, .pgm, .png and .trajectory.csv."
)
@click.option("--overwrite", is_flag=True, help="Replace a map at STEM, not keeping it as STEM.old-N.")
@click.option("--extend", type=FILE, metavar="MAP", help="Add to this map, in its coordinates.")
@click.option("--straighten", is_flag=True, help="Turn a new map so that its main walls run along x and y.")
@initial_option
@seed_option
@settings_options
def command(
    log_file: Path,
    out: str,
    overwrite: bool,
    extend: Path | None,
    straighten: bool,
    initial: tuple[float, float, float] | None,
    seed: int,
    settings: Settings,
) -> None:
    """Make a map from a log.

    It skips nothing, so the same seed gives the same bytes.
    With landmarks.method set, the map is of posts and trunks, in STEM.csv.
    """
    started = time.monotonic()
    if initial and not extend:
        raise InputError("--initial is a pose on the map to extend; give --extend MAP too, or leave it out")
    if straighten and (extend or settings.landmarks.method != "grid"):
        raise InputError("--straighten is for a new map of walls; an extended map keeps its coordinates")
    inputs = [log_file, *files_within(log_file), config_file()]
    kind = map_kind(settings)
    output = MapWriter(out, inputs, keep_old=not overwrite, landmarks=kind.files is LANDMARK_FILES)
    base, start, unplaced = kind.load(extend) if extend else None, None, list[float]()
    with open_log(log_file, settings.bag.topics) as log:
        reversed_sweep, readings = in_sweep_order(
            preprocess(track_log(log, log_file.name), settings), settings
        )
        if base:
            found = _find_robot(base.localizer(seed, initial and Pose(*initial)), readings, unplaced)
            if not found:
                raise InputError(
                    f"{log_file}: the robot was never found in {extend}; "
                    "begin the drive in a mapped room, and give its pose with --initial X Y THETA"
                )
            start, readings = found[0], itertools.chain([found[1]], readings)
        snapshot, track, timing = _snapshot(log_file, readings, settings, seed, base, start)
    if note := timing_note(timing._replace(reverse_sweep=timing.reverse_sweep != reversed_sweep)):
        say(note)
    result = (
        _from_landmarks(snapshot, track)
        if isinstance(snapshot, LandmarkMap)
        else _from_grid(snapshot, straighten)
    )
    del snapshot
    times = np.concatenate([unplaced, result.times])
    poses = np.vstack([np.full((len(unplaced), 3), np.nan), result.poses])
    if kept := output.write(result.grid, times, poses, result.landmarks, result.verdict):
        say(f"Kept the files that were there as {kept}.*")
    if unplaced:
        say(f"Found the robot in {extend} after {len(unplaced):,} scans, which are left without a pose")
    say(
        f"Wrote {output.description}: {result.contents} from {len(times):,} scans "
        f"in {time.monotonic() - started:.1f} s{result.note}"
    )
    if result.verdict:
        tell_verdict(result.verdict.summary, good=result.verdict.good)


class _Result(NamedTuple):
    grid: OccupancyGrid
    times: Floats
    poses: Floats
    contents: str
    note: str = ""
    landmarks: LandmarkMap | None = None
    verdict: MapVerdict | None = None


def _find_robot(
    localizer: LocalizerLike, readings: Iterator[Reading], unplaced: list[float]
) -> tuple[Pose, Scan] | None:
    """Reads up to the first trusted pose. The times of the scans before it are added to `unplaced`."""
    for reading in readings:
        if not isinstance(reading, Scan):
            localizer.add_odometry(reading)
            continue
        estimate = localizer.add_scan(reading)
        if estimate.pose and estimate.status is Status.TRACKING:
            return estimate.pose, reading
        unplaced.append(reading.t)
    return None


def _snapshot(
    name: Path,
    readings: Iterator[Reading],
    settings: Settings,
    seed: int,
    base: SavedMap | None,
    start: Pose | None,
) -> tuple[Snapshot | LandmarkMap, Floats, Timing]:
    """Also each scan's time and pose as estimated at that time, and the timing that was learnt.

    The particles' maps are freed on return, before finishing needs memory of its own.
    """
    track = array("d")
    with ThreadPoolExecutor(settings.mapping.threads) as pool:
        parallel_map = map if settings.mapping.threads == 1 else pool.map
        mapper = map_kind(settings).maker()(seed, parallel_map, base, start)
        for reading in readings:
            if isinstance(reading, Scan):
                track.extend((reading.t, *(mapper.add_scan(reading).pose or [np.nan] * 3)))
            else:
                mapper.add_odometry(reading)
    try:
        snapshot = mapper.snapshot()
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if mapper.mounting_mistake:
        warn(mapper.mounting_mistake)
    if mapper.full and isinstance(snapshot, LandmarkMap):
        warn("the map stopped growing at landmarks.max_landmarks; raise that")
    elif mapper.full:
        warn(
            f"the map stopped growing at mapping.max_memory = {settings.mapping.max_memory:g} MB, so part "
            "of the drive may be missing; raise that, or mapping.resolution"
        )
    return snapshot, np.reshape(track, (-1, 4)), mapper.timing


def _from_grid(snapshot: Snapshot, straighten: bool) -> _Result:
    from estimator.slam.finish import finish

    with progress_bar("finishing") as show:
        result = finish(snapshot, show, straighten=straighten)
    floor = np.count_nonzero(result.grid.cells == FREE) * result.grid.resolution**2
    # A revisit with little drift needs no search and is not counted, so a 0 would look like a failure.
    loops = f"; loops closed: {result.loops}" if result.loops else ""
    return _Result(
        result.grid, result.times, result.poses, f"{floor:,.0f} m² of floor", loops, verdict=result.verdict
    )


def _from_landmarks(landmarks: LandmarkMap, track: Floats) -> _Result:
    picture, contents = landmark_grid(landmarks.positions), f"{len(landmarks):,} landmarks"
    return _Result(picture, track[:, 0], track[:, 1:], contents, landmarks=landmarks)
