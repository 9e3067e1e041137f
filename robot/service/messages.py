"""What the service publishes, made from the estimator's types."""

import math
import zlib
from dataclasses import replace

import numpy as np

from estimator.estimate import Estimate
from estimator.geometry import Floats, Pose
from estimator.mcl.changes import CELL, Changes
from estimator.models.fit import Verdict
from estimator.readings import Scan
from maps.grid import OccupancyGrid
from piloc.framing import Message
from robot.mapping.interfaces import LocalizerLike

MAX_BEAMS = 360
MAX_PARTICLES = 300
MAX_PLACES = 5

_FITS = {
    Verdict.HIT: 1,
    Verdict.GRAZED: 1,
    Verdict.SHORT: 2,
    Verdict.PERSON: 2,
    Verdict.THROUGH: 3,
    Verdict.UNMAPPED: 4,
}
_FIT_OF_VERDICT = np.array([_FITS.get(verdict, 0) for verdict in Verdict], np.uint8)


def pose_message(estimate: Estimate, odom: Pose, speeds: tuple[float, float]) -> Message:
    return {
        "type": "pose",
        **_place(estimate),
        "cov": None if estimate.covariance is None else estimate.covariance.ravel().tolist(),
        "status": estimate.status.value,
        "reason": estimate.reason,
        "fit": float(estimate.fit),
        "jumps": int(estimate.jumps),
        "confidence": float(estimate.confidence),
        "v": float(speeds[0]),
        "omega": float(speeds[1]),
        "odom": list(odom),
    }


def scan_message(scan: Scan, estimate: Estimate, localizer: LocalizerLike | None = None) -> Message:
    """It carries its own pose, so that a viewer need not pair it with one."""
    scan = _thinned(scan)
    fits = np.zeros(len(scan.ranges), np.uint8)
    if localizer and estimate.pose is not None and math.isfinite(sum(scan.mount)):
        fits = _FIT_OF_VERDICT[localizer.verdicts(scan, estimate.pose)]
    x, y, yaw, upside_down = scan.mount
    return {
        "type": "scan",
        **_place(estimate),
        "mount": {"x": float(x), "y": float(y), "yaw": float(yaw), "upside_down": bool(upside_down)},
        "angles": _floats(scan.angles),
        "ranges": _floats(np.where(scan.ranges > 0, scan.ranges, np.nan)),
        "fits": fits.tobytes(),
    }


def particles_message(t: float, particles: Floats, places: list[tuple[Pose, float]]) -> Message:
    stride = max(1, math.ceil(len(particles) / MAX_PARTICLES))
    return {
        "type": "particles",
        "t": float(t),
        "count": len(particles),
        "poses": _floats(particles[::stride]),
        "places": [[*map(float, pose), float(share)] for pose, share in places[:MAX_PLACES]],
    }


def changes_message(changes: Changes) -> Message:
    return {
        "type": "changes",
        "size": CELL,
        "appeared": _floats(changes.appeared),
        "gone": _floats(changes.gone),
    }


def map_message(name: str, grid: OccupancyGrid) -> Message:
    rows, columns = grid.known_part()
    x, y = grid.to_map(columns.start, rows.start)
    known, packer = grid.cells[rows, columns], zlib.compressobj()  # by rows, since a copy could be large
    return {
        "type": "map",
        "name": name,
        "width": known.shape[1],
        "height": known.shape[0],
        "resolution": float(grid.resolution),
        "origin": [float(x), float(y), float(grid.origin[2])],
        "cells": b"".join([*(packer.compress(row.tobytes()) for row in known), packer.flush()]),
    }


def blank_map_message() -> Message:
    """Clears a viewer's picture."""
    size = {"width": 0, "height": 0, "resolution": 1.0, "origin": [0.0, 0.0, 0.0]}
    return {"type": "map", "name": None, **size, "cells": zlib.compress(b"")}


def _thinned(scan: Scan) -> Scan:
    count = len(scan.ranges) if scan.ranges.ndim == 1 and scan.angles.shape == scan.ranges.shape else 0
    kept = np.linspace(0, count - 1, min(count, MAX_BEAMS)).round().astype(int)
    return replace(scan, angles=scan.angles.ravel()[kept], ranges=scan.ranges.ravel()[kept], offsets=None)


def _place(estimate: Estimate) -> Message:
    x, y, theta = estimate.pose or (None, None, None)
    return {"t": float(estimate.t), "x": x, "y": y, "theta": theta}


def _floats(values: Floats) -> bytes:
    with np.errstate(over="ignore"):
        return values.astype("<f4").tobytes()
