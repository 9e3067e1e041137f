"""`piloc eval`: how good a file of poses is, in figures and as a picture."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from estimator import evaluation
from estimator.evaluation import Trajectory
from estimator.geometry import Floats, compose
from maps.errors import InputError
from maps.files import image_of, load_map
from maps.landmarks import load_landmarks
from robot.commands.numbers import finite
from robot.commands.options import FILE, map_option, settings_options
from robot.pose_files import read_poses, read_relations
from robot.settings import Settings
from robot.terminal import say, warn

Report = dict[str, Any]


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
@map_option
@click.option("--picture", type=FILE, metavar="PNG", help="Draw the path on the map.")
@click.option("--align", is_flag=True, help="First turn and shift the reference onto the poses.")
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
        part = _against_landmarks(poses_file, landmarks_file, align)
        click.echo(json.dumps({"landmarks": part}) if as_json else _landmarks_in_words(part))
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
        reference, report["reference"] = _against_reference(followed, poses_file, reference_file, align)
    if relations_file:
        report["relations"] = _against_relations(path, poses_file, relations_file)
    if picture and map_file:
        _draw(picture, map_file, path, reference)
    click.echo(json.dumps(report) if as_json else _in_words(report))


def _check_picture(picture: Path, map_file: Path | None, inputs: list[Path | None]) -> None:
    if not map_file:
        raise click.UsageError("--picture needs --map MAP.")
    if picture.suffix.lower() != ".png":
        raise InputError(f"--picture {picture} will be a PNG; give a name that ends .png")
    for path in (*inputs, map_file, image_of(map_file)):
        if path and path.exists() and picture.exists() and picture.samefile(path):
            raise InputError(f"--picture {picture} would overwrite the input {path}; choose another name")


def _against_reference(
    path: Trajectory, poses_file: Path, file: Path, align: bool
) -> tuple[Trajectory, Report]:
    reference = read_poses(file, needs_heading=False)
    reference = reference.take(reference.posed)
    if not len(reference):
        raise InputError(f"{file}: holds no poses; is it the right file?")
    if path.times is not None and reference.times is not None:
        key, (ours, theirs) = "time", evaluation.pair_by_time(path, reference)
    elif path.scans is not None and reference.scans is not None:
        key, (ours, theirs) = "scan", evaluation.pair_by_scan(path, reference)
    else:
        raise InputError(
            f"{poses_file} and {file} cannot be matched: one counts scans, and TUM has only times; "
            "write the poses as CSV"
        )
    scored = ours.posed
    if not scored.any():
        raise InputError(f"{poses_file} has no pose at any {key} in {file}; are they from the same log?")
    if theirs.precise is not None and (scored & theirs.precise).any():
        scored &= theirs.precise
    report: Report = {"matched_by": key, "matched": len(ours), "total": len(reference)}
    if align:
        # The reference moves, so that the poses stay on their map in the picture.
        frame = evaluation.alignment(theirs.poses[scored], ours.poses[scored])
        reference, theirs, report["alignment"] = reference.moved(frame), theirs.moved(frame), list(frame)
    report |= _errors(*evaluation.pose_errors(ours.poses[scored], theirs.poses[scored]))
    right = evaluation.is_right(ours.poses, theirs.poses)
    report["right_share"] = float(right.mean())
    if ours.trusted is not None:
        report["false_trust_share"] = float((ours.trusted & ~right).mean())
    return reference, report


def _against_relations(path: Trajectory, poses_file: Path, file: Path) -> Report:
    relations = read_relations(file)
    if path.times is None:
        raise InputError(f"{poses_file}: has no column t, and relations go by time; add one")
    distances, angles = evaluation.relation_errors(path, relations)
    if not len(distances):
        raise InputError(f"{poses_file} has no poses at the times in {file}; are they from the same log?")
    return {"total": len(relations.steps), **_errors(distances, angles)}


def _against_landmarks(mapped_file: Path, file: Path, align: bool) -> Report:
    mapped, true = load_landmarks(mapped_file), load_landmarks(file)
    shared, *rows = np.intersect1d(mapped.ids, true.ids, return_indices=True)
    if not len(shared):
        raise InputError(f"{mapped_file} and {file} share no id; landmarks are matched by it")
    ours, theirs = (
        np.column_stack([landmarks.positions[which], np.full(len(shared), np.nan)])
        for landmarks, which in zip((mapped, true), rows, strict=True)
    )
    report: Report = {"mapped": len(mapped), "total": len(true)}
    if align:
        frame = evaluation.alignment(theirs, ours)
        theirs, report["alignment"] = compose(frame, theirs), list(frame)
    return report | _errors(*evaluation.pose_errors(ours, theirs))


def _errors(distances: Floats, angles: Floats) -> Report:
    report = {"scored": len(distances), "position_m": evaluation.summary(distances)}
    if not np.isnan(angles).all():
        report["heading_deg"] = evaluation.summary(np.degrees(angles))
    return report


def _draw(file: Path, map_file: Path, path: Trajectory, reference: Trajectory | None) -> None:
    from maps.picture import AMBER, RED, Trace, save_picture

    grid = load_map(map_file)
    traces = [] if reference is None else [Trace("reference", reference.poses, AMBER, 5)]
    traces.append(Trace("estimate", path.poses, mark_start=True))
    if path.trusted is not None and (path.posed & ~path.trusted).any():
        traces.append(Trace("not tracking", np.where(path.trusted[:, None], np.nan, path.poses), RED, 4))
    save_picture(file, grid, traces)
    if not any(grid.contains(x, y) for x, y, _ in path.poses):
        warn(f"no pose lies within {map_file}; is it the right map?")
    say(f"Wrote {file}")


def _in_words(report: Report) -> str:
    tracking = f", {report['tracking_share']:.1%} tracking" if "tracking_share" in report else ""
    lines = [f"{report['rows']:,} rows, {report['without_pose']:,} without a pose{tracking}"]
    if part := report.get("reference"):
        matched = f"{part['matched']:,} of {part['total']:,} poses matched by {part['matched_by']}"
        lines += ["", f"Reference: {matched}, {part['scored']:,} scored"]
        bound = f"{evaluation.WRONG_DISTANCE:g} m"
        if "heading_deg" in part:
            bound += f" and {math.degrees(evaluation.WRONG_ANGLE):.0f}°"
        lines += [*_table(part), f"  within {bound}: {part['right_share']:.1%}"]
        if "false_trust_share" in part:
            lines.append(f"  further off, yet tracking: {part['false_trust_share']:.1%}")
    if part := report.get("relations"):
        lines += ["", f"Relations: {part['scored']:,} of {part['total']:,} scored", *_table(part)]
    return "\n".join(lines)


def _landmarks_in_words(part: Report) -> str:
    counts = f"{part['mapped']:,} landmarks, {part['scored']:,} of the true {part['total']:,} matched by id"
    return "\n".join([counts, *_table(part)])


def _table(part: Report) -> list[str]:
    lines = []
    if "alignment" in part:
        x, y, theta = part["alignment"]
        lines.append(f"  aligned by ({x:.3f}, {y:.3f}) m and {math.degrees(theta):.2f}°")
    lines += [
        " " * 15 + "".join(f"{name:>10}" for name in part["position_m"]),
        "  position (cm)" + "".join(f" {100 * value:9.2f}" for value in part["position_m"].values()),
    ]
    if "heading_deg" in part:
        lines.append("  heading (°)  " + "".join(f" {value:9.2f}" for value in part["heading_deg"].values()))
    return lines
