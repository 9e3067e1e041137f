"""`piloc landmarks`: runs a landmark filter on a folder of controls and sightings."""

import time
from pathlib import Path
from typing import Any, get_args

import click
import numpy as np
from msgspec.structs import replace

from drivers.landmark_folder import LandmarkRun, file_in, read_run
from estimator.ekf import Belief
from estimator.geometry import Pose
from estimator.landmarks.methods import start_filter
from estimator.landmarks.playback import follow
from estimator.landmarks.settings import MAX_PARTICLES, Association, LandmarkSettings, Method
from estimator.readings import Mount
from maps.landmarks import LandmarkMap, load_landmarks, save_landmarks
from maps.support.atomic import atomic_write, is_stream
from piloc.errors import InputError
from robot.commands.numbers import initial_option, seed_option
from robot.commands.options import FILE, config_file, poses_out_option, settings_options
from robot.settings.sections import Settings
from robot.storage.pose_files import path_rows
from robot.tools.landmark_picture import save_landmark_picture
from robot.util.files import refuse_to_overwrite
from robot.util.log import say, warn
from robot.util.progress import progress_bar

_METHODS = [method for method in get_args(Method) if method != "grid"]
_INITIAL_ERROR = 0.25, 0.15  # metres and radians
_FARTHEST = 1e9
_FOLDER_FILES = ("controls.csv", "sightings.csv", "landmarks.csv", "truth.csv")


@click.command(
    "landmarks",
    epilog="\b\nExample:\n  piloc landmarks orchard --method fastslam2 --particles 30 --out poses.csv",
)
@click.argument("folder", type=FILE)
@click.option("--method", type=click.Choice(_METHODS), help="Localize (ekf, mcl), or also map (fastslam).")
@click.option(
    "--association",
    type=click.Choice(get_args(Association)),
    help="Data association: by id, by maximum likelihood or by sampling.",
)
@click.option("--particles", type=click.IntRange(1, MAX_PARTICLES), metavar="M", help="For MCL and FastSLAM.")
@initial_option
@poses_out_option
@seed_option
@settings_options
def command(
    folder: Path,
    initial: tuple[float, float, float] | None,
    out: Path,
    seed: int,
    settings: Settings,
    **choices: Any,
) -> None:
    """Localize or map among landmarks, from a folder of tables.

    FOLDER holds controls.csv and sightings.csv, and for ekf and mcl the map, landmarks.csv.
    A pose is written for each control. Beside poses.csv
    go poses.landmarks.csv and poses.png.
    """
    started = time.monotonic()
    chosen = replace(settings.landmarks, **{key: value for key, value in choices.items() if value})
    if chosen.method == "grid":
        raise click.UsageError(f"give --method {'|'.join(_METHODS)}.")
    if initial and max(map(abs, initial)) > _FARTHEST:
        raise click.UsageError(f"--initial is past the limit of {_FARTHEST:g}; use metres and radians.")
    beside = [] if is_stream(out) else _files_beside(out)
    inputs = [*(file_in(folder, name) for name in _FOLDER_FILES), config_file()]
    refuse_to_overwrite(f"--out {out}", [out, *beside], inputs)
    landmarks = None if chosen.builds_map else _read_map(folder, chosen)
    run = read_run(folder, settings.lidar.mount(Mount()), chosen.range_scale, depths=chosen.ranges_are_depths)
    _check_ids(folder, run, landmarks, chosen)
    for warning in run.warnings:
        warn(warning)

    # A new map's frame is defined by the initial pose, so that pose has no error.
    start = initial and Belief.around(Pose(*initial), *((0.0, 0.0) if chosen.builds_map else _INITIAL_ERROR))
    estimator = start_filter(chosen, landmarks, np.random.default_rng(seed), start)
    with atomic_write(out) as file:
        with progress_bar(folder.name) as show:
            trajectory = follow(estimator, run.controls, run.frames, chosen, show)
        if trajectory.found_at is None:
            raise InputError(
                f"{folder}: the sightings never settled on one place in the map; give --initial X Y THETA, "
                "or check the map and the noise settings"
            )
        file.writelines(path_rows(out, [control.t for control in run.controls], trajectory.poses))
        landmarks = estimator.landmarks
        if beside:
            save_landmarks(beside[0], landmarks)
            save_landmark_picture(beside[1], trajectory.poses, trajectory.beliefs, landmarks)
    if initial is None and not chosen.builds_map:
        say(f"Found the robot after {max(trajectory.found_at - run.controls[0].t, 0):.1f} s")
    if trajectory.matched < 0.5:
        warn("most sightings matched no landmark; check the sensor's mount, the noise settings and any map")
    say(
        f"Wrote {', '.join(map(str, [out, *beside]))}: {len(run.controls):,} poses and {len(landmarks):,} "
        f"landmarks in {time.monotonic() - started:.1f} s, {trajectory.matched:.1%} of sightings matched"
    )


def _files_beside(out: Path) -> list[Path]:
    if out.suffix.lower() == ".png":
        raise InputError(f"--out {out} is named like the picture; choose a name that ends .csv or .tum")
    return [out.parent / f"{out.stem}{ending}" for ending in (".landmarks.csv", ".png")]


def _read_map(folder: Path, settings: LandmarkSettings) -> LandmarkMap:
    path = file_in(folder, "landmarks.csv")
    if not path.exists():
        raise InputError(
            f"{folder}: has no landmarks.csv, and {settings.method} needs a map; add one with the columns "
            "id, x and y, or make one with --method fastslam2"
        )
    return load_landmarks(path)


def _check_ids(
    folder: Path, run: LandmarkRun, landmarks: LandmarkMap | None, settings: LandmarkSettings
) -> None:
    path = file_in(folder, "sightings.csv")
    if settings.association == "known" and not run.has_ids:
        raise InputError(
            f"{path}: has no ids, which association known needs; add a column id, or give --association ml"
        )
    if landmarks is not None and settings.trusts_ids and run.has_ids:
        ids = np.concatenate([frame.ids for frame in run.frames if frame.ids is not None])
        if not np.isin(ids, landmarks.ids).any():
            raise InputError(
                f"{path}: none of its ids is in landmarks.csv; use the same ids, or give --association ml"
            )
