"""`piloc eval`: how good a file of poses is, in figures and as a picture."""

import json
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from estimator.evaluation import Trajectory
from estimator.geometry import compose
from maps.files import image_of, read_map
from piloc.errors import InputError
from robot.commands.numbers import finite
from robot.commands.options import FILE, grid_option, settings_options
from robot.settings.sections import Settings
from robot.storage.pose_files import read_poses
from robot.tools.scoring import (
    Report,
    against_landmarks,
    against_reference,
    against_relations,
    format_landmarks,
    format_poses,
)
from robot.util.files import refuse_to_overwrite
from robot.util.log import say, warn


@click.command(
    "eval",
    epilog="\b\nExample:\n  piloc eval poses.csv --reference truth.tum\n"
    "  piloc eval poses.landmarks.csv --landmarks survey.csv --align\n"
    "  piloc eval poses.csv --map office.yaml --picture path.png",
)
@click.argument("poses_file", metavar="POSES", type=FILE)
@click.option("--reference", "reference_file", type=FILE, metavar="FILE", help="True poses: CSV or TUM.")
@click.option(
    "--relations", "relations_file", type=FILE, metavar="FILE", help="True steps: t1 t2 x y z roll pitch yaw."
)
@click.option(
    "--offset",
    type=(float, float),
    metavar="X Y",
    callback=finite,
    help="The reference follows a point this far ahead and left of the base, such as an antenna.",
)
@click.option(
    "--landmarks",
    "landmarks_file",
    type=FILE,
    metavar="FILE",
    help="True landmarks, if POSES is a map of them.",
)
@grid_option
@click.option("--picture", type=FILE, metavar="PNG", help="Draw the path on the map.")
@click.option("--align", is_flag=True, help="First rotate and translate the reference onto the poses.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@settings_options
def command(
    poses_file: Path,
    reference_file: Path | None,
    relations_file: Path | None,
    offset: tuple[float, float] | None,
    landmarks_file: Path | None,
    map_file: Path | None,
    picture: Path | None,
    align: bool,
    as_json: bool,
    settings: Settings,
) -> None:
    """Measure the error of a file of poses, or draw it on the map.

    POSES is CSV or TUM, as `piloc replay` writes it.
    """
    if landmarks_file:
        if reference_file or relations_file or offset or map_file or picture:
            raise click.UsageError("--landmarks goes only with --align and --json.")
        part = against_landmarks(poses_file, landmarks_file, align)
        click.echo(json.dumps({"landmarks": part}) if as_json else format_landmarks(part))
        return
    if offset and not reference_file:
        raise click.UsageError("--offset needs --reference FILE.")
    if map_file and not picture:
        raise click.UsageError("--map is only for drawing; add --picture PNG.")
    if not (reference_file or relations_file or picture):
        raise click.UsageError("give --reference FILE, --relations FILE, or --map MAP --picture PNG.")
    if align and not reference_file:
        raise click.UsageError("--align needs --reference FILE.")
    map_file = map_file or (Path(settings.map.file) if settings.map.file else None)
    if picture:
        _check_picture(picture, map_file, [poses_file, reference_file, relations_file])

    path, reference = read_poses(poses_file), None
    report: Report = {"rows": len(path), "without_pose": int((~path.posed).sum())}
    if path.trusted is not None:
        report["tracking_share"] = float(path.trusted.mean())
    if reference_file:
        followed = replace(path, poses=compose(path.poses, (*offset, 0.0))) if offset else path
        reference, report["reference"] = against_reference(followed, poses_file, reference_file, align)
    if relations_file:
        report["relations"] = against_relations(path, poses_file, relations_file)
    if picture and map_file:
        _draw(picture, map_file, path, reference)
    click.echo(json.dumps(report) if as_json else format_poses(report))


def _check_picture(picture: Path, map_file: Path | None, inputs: list[Path | None]) -> None:
    if not map_file:
        raise click.UsageError("--picture needs --map MAP.")
    if picture.suffix.lower() != ".png":
        raise InputError(f"--picture {picture} will be a PNG; give a name that ends .png")
    refuse_to_overwrite(f"--picture {picture}", [picture], [*inputs, map_file, image_of(map_file)])


def _draw(file: Path, map_file: Path, path: Trajectory, reference: Trajectory | None) -> None:
    from maps.picture import AMBER, RED, Trace, save_picture

    grid, mistakes = read_map(map_file)
    for mistake in mistakes:
        warn(f"{map_file}: {mistake.text}")
    traces = [] if reference is None else [Trace("reference", reference.poses, AMBER, 5)]
    traces.append(Trace("estimate", path.poses, mark_start=True))
    if path.trusted is not None and (path.posed & ~path.trusted).any():
        traces.append(Trace("not tracking", np.where(path.trusted[:, None], np.nan, path.poses), RED, 4))
    save_picture(file, grid, traces)
    if not any(grid.contains(x, y) for x, y, _ in path.poses):
        warn(f"no pose lies within {map_file}; is it the right map?")
    say(f"Wrote {file}")
