"""Reports on poses or landmarks against the truth. Their keys are those of `piloc eval --json`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from estimator import evaluation
from estimator.evaluation import Trajectory
from estimator.geometry import Floats, compose
from maps.landmarks import load_landmarks
from piloc.errors import InputError
from robot.storage.pose_files import read_poses, read_relations

Report = dict[str, Any]


def against_reference(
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


def against_relations(path: Trajectory, poses_file: Path, file: Path) -> Report:
    relations = read_relations(file)
    if path.times is None:
        raise InputError(f"{poses_file}: has no column t, and relations go by time; add one")
    distances, angles = evaluation.relation_errors(path, relations)
    if not len(distances):
        raise InputError(f"{poses_file} has no poses at the times in {file}; are they from the same log?")
    return {"total": len(relations.steps), **_errors(distances, angles)}


def against_landmarks(mapped_file: Path, file: Path, align: bool) -> Report:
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


def format_poses(report: Report) -> str:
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


def format_landmarks(part: Report) -> str:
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
