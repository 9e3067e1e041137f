"""A picture of a path among landmarks, with the 3σ ellipses of both."""

import math
from collections.abc import Sequence

import numpy as np

from estimator.ekf import Belief
from estimator.geometry import Floats
from maps.grid import FREE, OccupancyGrid
from maps.landmarks import LandmarkMap
from maps.picture import AMBER, RED, Trace, save_picture
from maps.support.text import PathLike

_DARK = "#262d3a"
_CELLS = 330
_POSE_ELLIPSES = 60
_CORNERS = 48


def save_landmark_picture(
    path: PathLike, poses: Floats, beliefs: Sequence[Belief], landmarks: LandmarkMap
) -> None:
    traces = []
    if shown := beliefs[:: max(len(beliefs) // _POSE_ELLIPSES, 1)]:
        centres = np.array([belief.pose[:2] for belief in shown])
        spreads = np.array([belief.covariance[:2, :2] for belief in shown])
        traces.append(Trace("pose, 3 sigma", _joined(ellipses(centres, spreads)), AMBER, 2, shape="rings"))
    traces.append(Trace("path", poses, mark_start=True))
    if landmarks.covariances.any():
        rings = _joined(ellipses(landmarks.positions, landmarks.covariances))
        traces.append(Trace("landmark, 3 sigma", rings, RED, 1.5, shape="rings"))
    dot = 8 if len(landmarks) < 50 and not landmarks.covariances.any() else 4
    traces.append(Trace("landmarks", _joined(landmarks.positions[:, None]), _DARK, dot, shape="dots"))
    save_picture(path, _blank_map(np.vstack([poses[:, :2], landmarks.positions])), traces)


def ellipses(centres: Floats, covariances: Floats) -> Floats:
    """A closed line for each, three standard deviations from its centre."""
    variances, axes = np.linalg.eigh(covariances)
    angles = np.linspace(0, math.tau, _CORNERS + 1)
    circle = np.stack([np.cos(angles), np.sin(angles)])
    roots = axes * np.sqrt(variances.clip(0))[:, None]
    return np.asarray(centres[:, None] + 3 * (roots @ circle).swapaxes(1, 2))


def _joined(lines: Floats) -> Floats:
    """Many lines as one trace."""
    return np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], 1).reshape(-1, 2)


def _blank_map(points: Floats) -> OccupancyGrid:
    """An empty map that holds the points."""
    low, high = np.nanmin(points, 0), np.nanmax(points, 0)
    margin = max(0.06 * float((high - low).max()), 0.5)
    size = high - low + 2 * margin
    resolution = float(size.max()) / _CELLS
    columns, rows = np.ceil(size / resolution).astype(int)
    x, y = (low - margin).tolist()
    return OccupancyGrid(np.full((rows, columns), FREE, np.int8), resolution, (x, y, 0.0))
