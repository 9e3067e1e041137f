"""`piloc inspect`: what a map or a log holds."""

import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import numpy as np

from drivers.bags.files import METADATA_MAGIC, bag_format
from drivers.logs import open_log
from estimator.geometry import Pose
from estimator.readings import Reading, Scan
from maps.files import image_of, read_map
from maps.grid import FREE, OCCUPIED, UNKNOWN
from maps.images import is_image
from maps.landmarks import load_landmarks
from maps.support.text import decode, open_input
from robot.commands.options import FILE, settings_options
from robot.settings.sections import Settings
from robot.util.log import printable, warn
from robot.util.progress import track_log

Facts = dict[str, Any]

_EXTENT = "x {0:.2f} to {2:.2f} m, y {1:.2f} to {3:.2f} m"
_LOG_LINE = re.compile(r"^(PARAM|ODOM|FLASER|ROBOTLASER1) ", re.MULTILINE)
_MAP_KEY = re.compile(r"^\W*(image|resolution|origin)\W?\s*:", re.MULTILINE | re.IGNORECASE)


@click.command(
    "inspect", epilog="\b\nExample:\n  piloc inspect office.yaml\n  piloc inspect drive.clf.gz --json"
)
@click.argument("file", type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@settings_options
def command(file: Path, as_json: bool, settings: Settings) -> None:
    """Describe a map, a CSV file of landmarks, or a log.

    The whole file is read, so this also shows whether piloc can use it.
    """
    if _is_landmarks(file):
        facts, describe = _landmark_facts(file), _describe_landmarks
    elif _is_map(file):
        facts, describe = _map_facts(file), _describe_map
    else:
        facts, describe = _log_facts(file, settings), _describe_log
    if as_json:
        click.echo(json.dumps(facts))
        return
    for name, texts in {facts["type"]: str(file), **describe(facts)}.items():
        click.echo(printable(f"{name:<12}{texts}"))


def _is_landmarks(file: Path) -> bool:
    if file.suffix.lower() != ".csv" or not file.is_file():
        return False
    with open_input(file) as stream:
        return not _LOG_LINE.search(decode(stream.read(1024)))


def _is_map(file: Path) -> bool:
    if file.is_dir():
        return False
    is_yaml = file.suffix.lower() in (".yaml", ".yml")
    if file.is_fifo() or file.is_char_device():  # reading would consume a pipe's first bytes
        return is_yaml
    with open_input(file) as stream:
        head = stream.read(1024)
    if bag_format(head) or head.startswith(METADATA_MAGIC):
        return False
    return is_yaml or is_image(head) or _MAP_KEY.search(decode(head)) is not None


def _map_facts(file: Path) -> Facts:
    grid, mistakes = read_map(file)
    counts = {
        name: sum(int(np.count_nonzero(row == value)) for row in grid.cells)
        for name, value in (("occupied", OCCUPIED), ("free", FREE), ("unknown", UNKNOWN))
    }
    known = grid.cropped()
    x, y = known.to_map([0, known.width] * 2, [0, 0, known.height, known.height])
    bounds = [round(float(edge), 6) for edge in (x.min(), y.min(), x.max(), y.max())]
    return {
        "type": "map",
        "width": grid.width,
        "height": grid.height,
        "resolution": grid.resolution,
        "origin": list(grid.origin),
        **counts,
        "known_bounds": bounds if counts["unknown"] < grid.cells.size else None,
        "image": str(image_of(file)),
        "warnings": _warned(file, [mistake.text for mistake in mistakes]),
        "usable": not any(mistake.fatal for mistake in mistakes),
    }


def _warned(file: Path, mistakes: list[str]) -> list[str]:
    warnings = [f"{file}: {text}" for text in mistakes]
    for warning in warnings:
        warn(warning)
    return warnings


def _describe_map(facts: Facts) -> dict[str, str]:
    width, height, cell = facts["width"], facts["height"], facts["resolution"]
    x, y, yaw = facts["origin"]
    texts = {
        "image": facts["image"],
        "size": f"{width:,} × {height:,} cells of {100 * cell:g} cm: {width * cell:g} × {height * cell:g} m",
        "origin": f"x {x:.3f} m, y {y:.3f} m, yaw {yaw:g} rad",
    }
    for name in ("occupied", "free", "unknown"):
        count = facts[name]
        texts[name] = f"{count:,} cells, {count / (width * height):.1%}, {count * cell**2:,.1f} m²"
    if bounds := facts["known_bounds"]:
        texts["known part"] = _EXTENT.format(*bounds)
    return texts


def _landmark_facts(file: Path) -> Facts:
    from scipy.spatial import KDTree

    landmarks = load_landmarks(file)
    places = landmarks.positions
    facts: Facts = {"type": "landmarks", "count": len(places), "bounds": None, "spacing": None, "sigma": None}
    facts["warnings"] = _warned(file, landmarks.mistakes)
    if len(places):
        sigmas = np.sqrt(np.linalg.eigvalsh(landmarks.covariances)[:, 1].clip(0))
        facts["bounds"] = [*places.min(0).tolist(), *places.max(0).tolist()]
        facts["sigma"] = {"median": float(np.median(sigmas)), "most": float(sigmas.max())}
    if len(places) > 1:
        gaps = KDTree(places).query(places, 2)[0][:, 1]
        facts["spacing"] = {"least": float(gaps.min()), "median": float(np.median(gaps))}
    return facts


def _describe_landmarks(facts: Facts) -> dict[str, str]:
    texts = {"count": f"{facts['count']:,}"}
    if bounds := facts["bounds"]:
        texts["extent"] = _EXTENT.format(*bounds)
    if spacing := facts["spacing"]:
        texts["spacing"] = (
            "{median:.2f} m to the nearest other as a median, and {least:.2f} m at least".format(**spacing)
        )
    if (sigma := facts["sigma"]) and sigma["most"]:
        texts["σ"] = "{median:.3f} m as a median, and {most:.3f} m at most".format(**sigma)
    return texts


def _log_facts(file: Path, settings: Settings) -> Facts:
    with open_log(file, settings.bag.topics) as log:
        facts = _scan_facts(track_log(log, file.name))
    return {
        "type": "log",
        "format": log.format,
        "compression": log.compression,
        **facts,
        "warnings": log.warnings,
    }


def _scan_facts(readings: Iterable[Reading]) -> Facts:
    first: Scan | None = None
    place: Pose | None = None
    scans = wheels = beams = invalid = empty = steps_back = 0
    start, end, previous = math.inf, -math.inf, -math.inf
    distance = longest_gap = 0.0
    for reading in readings:
        if not isinstance(reading, Scan):
            wheels += 1
            continue
        if first is None:
            first, end = reading, reading.t
        scans += 1
        steps_back += reading.t < previous
        longest_gap = max(longest_gap, reading.t - end)
        start, end, previous = min(start, reading.t), max(end, reading.t), reading.t
        beams += reading.ranges.size
        invalid += reading.ranges.size - int(np.count_nonzero(reading.ranges > 0))
        empty += int(np.count_nonzero(reading.ranges == np.inf))
        if reading.odometry is not None:
            distance += 0.0 if place is None else place.distance_to(reading.odometry)
            place = reading.odometry
    assert first is not None, "a log refuses to end without a scan"
    return {
        "scans": scans,
        "duration": round(end - start, 6),
        "start": start,
        "scan_rate": (scans - 1) / (end - start) if end > start else None,
        "longest_gap": round(longest_gap, 6),
        "steps_back": steps_back,
        "beams": first.angles.size,
        "angles": [float(first.angles.min()), float(first.angles.max())],
        "max_range": first.max_range if math.isfinite(first.max_range) else None,
        "mount": first.mount._asdict(),
        "invalid_share": invalid / beams,
        "no_return_share": empty / beams,
        "odometry_readings": wheels,
        "distance": round(distance, 6),
    }


def _describe_log(facts: Facts) -> dict[str, str]:
    packed = "" if facts["compression"] == "none" else f", {facts['compression']}"
    rate = f" at {facts['scan_rate']:.1f} Hz" if facts["scan_rate"] else ""
    back = f"; stamps step back {facts['steps_back']:,} times" if facts["steps_back"] else ""
    reach = f", out to {facts['max_range']:g} m" if facts["max_range"] else ""
    low, high = map(math.degrees, facts["angles"])
    mount = facts["mount"]
    flipped = ", upside down" if mount["upside_down"] else ""
    return {
        "format": facts["format"] + packed,
        "scans": f"{facts['scans']:,}{rate}",
        "duration": f"{facts['duration']:,.1f} s; longest gap {facts['longest_gap']:.2f} s{back}",
        "beams": f"{facts['beams']:,} from {low:.1f}° to {high:.1f}°{reach}",
        "ranges": f"{facts['no_return_share']:.1%} nothing in range, {facts['invalid_share']:.1%} invalid",
        "lidar": f"x {mount['x']:g} m, y {mount['y']:g} m, yaw {mount['yaw']:g} rad{flipped}",
        "odometry": f"{facts['distance']:,.1f} m driven; {facts['odometry_readings']:,} separate readings",
    }
