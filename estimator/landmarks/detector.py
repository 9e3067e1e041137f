"""Finds posts and trunks in a scan: narrow, round things that stand clear of what is beside them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.beams import LONGEST_SWEEP, SweepPath
from estimator.geometry import Floats, compose, wrap
from estimator.landmarks.settings import LandmarkSettings
from estimator.readings import Mount, Scan, Sightings
from estimator.settings import SensorSettings

_SECTORS = 360
_GUARD = 3  # sectors on each side that must be open too, since an expected bearing is never exact
_NOISE = 0.01, 0.012  # metres, and metres for each metre: the spread of a cheap lidar's ranges
_STEP = 0.15  # metres of depth between neighbours, beyond noise, that separate two objects
_BRIDGE = 3.5  # beam spacings; a longer run of invalid beams is taken for open air
_BLIND = 6.0  # beam spacings; a longer arc without any beam is outside the lidar's view
_TORN = 0.03  # metres that the base may move between neighbouring beams
_MIN_FILL = 0.6  # the share of the beams across a post that must return
_ROUGHNESS = 0.3  # of the radius: bark, and the corners of a square post


class _Fan(NamedTuple):
    """The valid beams in order round the lidar, on the base's axes."""

    angles: Floats
    ranges: Floats
    lidars: Floats
    """Where the lidar was for each, seen from the base at the end of the sweep."""
    gaps: Floats
    """The angle on to the next."""
    cut: NDArray[np.bool_]
    """Whether nothing is known of what lies between this beam and the next."""
    spacing: float


class PostDetector:
    """Posts are found in the sweep as it was taken, and only their centres are de-skewed: moving the beams
    first would shuffle a near post's in among those of its background.
    """

    def __init__(self, sensor: SensorSettings, settings: LandmarkSettings) -> None:
        self._sensor, self._settings = sensor, settings

    def detect(self, scan: Scan, path: SweepPath | None = None) -> Sightings:
        """The posts' centres as at the end of the sweep, from a sensor that faces the way the base does."""
        mount = Mount(scan.mount.x, scan.mount.y)
        reach = scan.max_range if 0 < scan.max_range < self._sensor.max_range else self._sensor.max_range
        fan = self._fan(scan, reach, path)
        if fan is None:
            return Sightings(scan.t, np.empty(0), np.empty(0), None, mount, np.zeros(_SECTORS))
        centres: list[tuple[float, float, float]] = []
        for run in self._isolated_runs(fan, reach):
            post = self._circle(fan, run)
            # A turning robot's sweep overlaps itself, and may meet a post twice.
            if post and all(math.dist(post[:2], other[:2]) > post[2] + other[2] for other in centres):
                centres.append(post)
        x, y = (np.reshape(centres, (-1, 3))[:, :2] - mount[:2]).T
        return Sightings(scan.t, np.hypot(x, y), np.arctan2(y, x), None, mount, self._clear(fan, reach))

    def _fan(self, scan: Scan, reach: float, path: SweepPath | None) -> _Fan | None:
        mount, fired = scan.mount, np.flatnonzero(abs(scan.angles) < 1e4)
        angles = wrap((-1.0 if mount.upside_down else 1.0) * scan.angles[fired].astype(float) + mount.yaw)
        angles, order = np.unique(angles, return_index=True)
        fired = fired[order]
        valid = scan.ranges[fired] > self._sensor.min_range
        if np.count_nonzero(valid) < 3:
            return None
        between = np.diff(angles, append=angles[0] + math.tau)
        spacing = float(np.median(between))
        blind = np.logical_or.reduceat(np.tile(between > _BLIND * spacing, 2), _bounds(valid))[:-1]
        angles, kept = angles[valid], fired[valid]
        moves = np.zeros((len(kept), 3))
        if path and scan.offsets is not None:
            moves = path(np.nan_to_num(scan.offsets[kept].astype(float)).clip(-LONGEST_SWEEP, 0))
        gaps = np.diff(angles, append=angles[0] + math.tau)
        # The first and last beams of a sweep are neighbours, but the robot has moved on between them.
        leap = np.roll(moves, -1, 0) - moves
        torn = (abs(leap[:, 2]) > spacing) | (np.hypot(leap[:, 0], leap[:, 1]) > _TORN)
        cut = blind | (torn & (gaps < _BRIDGE * spacing))
        ranges = np.where(scan.ranges[kept] < reach, scan.ranges[kept], np.inf)
        return _Fan(angles, ranges, compose(moves, (mount.x, mount.y, 0.0)), gaps, cut, spacing)

    def _isolated_runs(self, fan: _Fan, reach: float) -> list[NDArray[np.intp]]:
        """Runs of beams on one narrow thing, whose both edges are its own and not another's shadow."""
        ranges, count = fan.ranges, len(fan.ranges)
        following, open_air = np.roll(ranges, -1), fan.gaps > _BRIDGE * fan.spacing
        with np.errstate(invalid="ignore"):
            deeper = following - ranges
        parted = abs(deeper) > _STEP + 3 * _noise(np.minimum(ranges, following))
        lasts = np.flatnonzero(parted | open_air | fan.cut)
        before = np.roll(lasts, 1)
        sizes = (lasts - before - 1) % count + 1
        likely = (
            (sizes >= self._settings.post_min_beams)
            & (ranges[lasts] < reach - 3 * _noise(reach))  # a wall breaks up where the lidar's reach ends
            & ~(fan.cut[before] | fan.cut[lasts])
            & (open_air[before] | (deeper[before] < 0))
            & (open_air[lasts] | (deeper[lasts] > 0))
            & ((sizes - 1) * fan.spacing * ranges[lasts].clip(max=1e3) < 2 * self._settings.post_max_width)
        )
        runs = (
            np.arange(last - size + 1, last + 1) % count
            for last, size in zip(lasts[likely], sizes[likely], strict=True)
        )
        return [run for run in runs if not (_on_wall(fan, run[0], -1) or _on_wall(fan, run[-1], 1))]

    def _circle(self, fan: _Fan, run: NDArray[np.intp]) -> tuple[float, float, float] | None:
        """x, y and radius. The outline gives the radius, which a few noisy ranges never could."""
        ranges, lidars = fan.ranges[run], fan.lidars[run]
        middle = lidars[len(run) // 2]
        headings = fan.angles[run] + lidars[:, 2]
        points = (lidars[:, :2] - middle[:2]) @ (1, 1j) + ranges * np.exp(1j * headings)
        angles = np.angle(points / points[0])
        # Each edge lies somewhere between the last beam on the post and the first one past it.
        low, high = angles[0] - fan.spacing / 2, angles[-1] + fan.spacing / 2
        half, off = (high - low) / 2, angles - (low + high) / 2
        if not 0 < half < 1.2 or len(run) < _MIN_FILL * 2 * half / fan.spacing:
            return None
        profile = np.cos(off) - np.sqrt(np.maximum(math.sin(half) ** 2 - np.sin(off) ** 2, 0))
        distance = float(abs(points).sum() / profile.sum())
        radius, slack = distance * math.sin(half), distance * fan.spacing / 2
        misfit = math.sqrt(np.mean((abs(points) - distance * profile) ** 2))
        if not self._settings.post_min_width - slack <= 2 * radius <= self._settings.post_max_width + slack:
            return None
        if misfit > 1.5 * _noise(distance) + _ROUGHNESS * radius:
            return None
        bearing = float(np.angle(points[0]) + (low + high) / 2)
        return middle[0] + distance * math.cos(bearing), middle[1] + distance * math.sin(bearing), radius

    def _clear(self, fan: _Fan, reach: float) -> Floats:
        """How far each sector is known to be empty. Invalid beams are no evidence."""
        sectors = ((fan.angles + fan.lidars[:, 2]) / math.tau + 0.5) * _SECTORS
        nearest = np.full(_SECTORS, np.nan)
        np.fmin.at(nearest, np.floor(sectors).astype(int) % _SECTORS, np.minimum(fan.ranges, reach))
        around = np.stack([np.roll(nearest, shift) for shift in range(-_GUARD, _GUARD + 1)])
        flanked = np.isfinite(around[: _GUARD + 1]).any(0) & np.isfinite(around[_GUARD:]).any(0)
        # Further off than this, a post can stand between two beams.
        resolved = self._settings.post_max_width / 4 / fan.spacing
        clear = np.minimum(np.fmin.reduce(around) - self._settings.post_max_width, resolved)
        return np.where(flanked, clear, 0.0)


def _noise(ranges: Floats | float) -> Floats:
    return np.asarray(_NOISE[0] + _NOISE[1] * ranges)


def _bounds(valid: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Where each valid beam stands among all, and then the first again, one turn later."""
    places = np.flatnonzero(valid)
    return np.append(places, places[0] + len(valid))


def _on_wall(fan: _Fan, edge: int, way: int) -> bool:
    """Whether the next two returns are in line with this edge, as from a wall seen nearly end on."""
    beams = (edge + way * np.arange(3)) % len(fan.ranges)
    first, second = (way * np.diff(fan.angles[beams]) % math.tau).tolist()
    near, middle, far = fan.ranges[beams].tolist()
    if not near < middle < far < math.inf or max(first, second) > _BRIDGE * fan.spacing:
        return False
    # Along a straight line, the inverse of the range changes evenly with the angle.
    in_line = (first + second) / (second / near + first / far)
    return bool(abs(middle - in_line) < min(3 * _noise(middle), (middle - near) / 2))
