"""`piloc replay`: localizes along a log, and writes the poses."""

import os
import time
from collections import Counter
from pathlib import Path

import click

from drivers.bags.files import files_within
from drivers.logs import open_log
from estimator.estimate import Status
from estimator.geometry import Pose
from estimator.readings import Scan
from piloc.errors import InputError
from robot.commands.numbers import initial_option, seed_option
from robot.commands.options import (
    FILE,
    chosen_map,
    config_file,
    map_option,
    poses_out_option,
    settings_options,
)
from robot.mapping.interfaces import Estimator
from robot.mapping.kinds import map_kind
from robot.service.preprocess import preprocess, timing_note
from robot.settings.sections import Settings
from robot.storage.pose_files import write_poses
from robot.util.files import refuse_to_overwrite
from robot.util.log import say, warn
from robot.util.progress import track_log

_MAP_SUFFIXES = {".yaml", ".yml", ".pgm", ".png", ".bmp"}


@click.command(
    "replay",
    epilog="\b\nExample:\n  piloc replay drive.clf --map office.yaml --initial 0 -1.5 0 --out poses.csv",
)
@click.argument("log_file", metavar="LOG", type=FILE)
@map_option
@poses_out_option
@initial_option
@seed_option
@settings_options
def command(
    log_file: Path,
    map_file: Path | None,
    out: Path,
    initial: tuple[float, float, float] | None,
    seed: int,
    settings: Settings,
) -> None:
    """Localize along a log, and write a pose for each scan.

    It runs as fast as it can and skips nothing, so the same seed gives the same bytes.
    If landmarks.method is a FastSLAM, it needs no map.
    """
    started = time.monotonic()
    kind, start = map_kind(settings), initial and Pose(*initial)
    if kind.needs_map or map_file or settings.map.file:
        map_file = chosen_map(map_file, settings)
    _check_out(out, log_file, map_file)
    statuses: Counter[Status] = Counter()
    with open_log(log_file, settings.bag.topics) as log, write_poses(out) as poses:
        localizer: Estimator = (
            kind.load(map_file).localizer(seed, start) if map_file else kind.maker()(seed, map, None, start)
        )
        for reading in preprocess(track_log(log, log_file.name), settings):
            if isinstance(reading, Scan):
                estimate = localizer.add_scan(reading)
                poses.add(estimate)
                statuses[estimate.status] += 1
            else:
                localizer.take_odometry(reading)
    if note := timing_note(localizer.timing):
        say(note)
    if localizer.mounting_mistake:
        warn(localizer.mounting_mistake)
    scans = statuses.total()
    shares = ", ".join(f"{count / scans:.1%} {status}" for status, count in statuses.most_common())
    say(f"Wrote {out}: {scans:,} scans in {time.monotonic() - started:.1f} s, {shares}")


def _check_out(out: Path, log_file: Path, map_file: Path | None) -> None:
    refuse_to_overwrite(f"--out {out}", [out], [log_file, *files_within(log_file), map_file, config_file()])
    # The map's image is an input too, and only its YAML knows its name.
    if Path(os.path.realpath(out)).suffix.lower() in _MAP_SUFFIXES:
        raise InputError(f"--out {out} is named like a map's file; choose a name that ends .csv or .tum")
