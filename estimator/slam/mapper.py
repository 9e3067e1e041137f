"""The mapper: readings go in as they do to the localizer, and poses and a growing map come out."""

from __future__ import annotations

import math
from array import array

import numpy as np
from numpy.typing import NDArray

from estimator.ekf import STILL, Belief
from estimator.estimate import JUMP, Estimate, share_near, status_of
from estimator.frontend.base_estimator import BaseEstimator
from estimator.frontend.front_end import FrontEnd
from estimator.frontend.motion_hypotheses import MAPPING
from estimator.frontend.scan_odometry import Keyframe
from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Floats, Pose, between, compose
from estimator.readings import Scan
from estimator.slam.fastslam import FastSlam, ParallelMap
from estimator.slam.settings import MapperSettings
from estimator.slam.snapshot import Snapshot
from estimator.slam.tiles import TileGrids
from maps.grid import OccupancyGrid
from piloc.errors import InputError

_KEYS_PER_UPDATE = 2
_UPDATE_ERROR = 0.02, 0.006  # m and rad; scan matching drifts more than its covariance shows
_START_ERROR = 0.03, 0.01
_KEY_OVERHEAD = 1000  # bytes beside a key's spots
_NOTHING = ScanPoints(np.empty((0, 4), np.float32), (0.0, 0.0))


class Mapper(BaseEstimator):
    """With a `base` map, and the robot's `start` in it, that map is extended and its coordinates stay."""

    def __init__(
        self,
        settings: MapperSettings | None = None,
        rng: np.random.Generator | None = None,
        *,
        base: OccupancyGrid | None = None,
        start: Pose | None = None,
        parallel_map: ParallelMap = map,
    ) -> None:
        settings = settings or MapperSettings()
        self._settings = mapping = settings.mapping
        super().__init__(FrontEnd(settings, (mapping.key_distance, mapping.key_turn), MAPPING))
        self._base = base = base and base.cropped()
        self.resolution = base.resolution if base else mapping.resolution
        self.origin = Pose(*base.origin) if base else Pose()
        """The corner of tile (0, 0) in the map frame."""
        grids = TileGrids(mapping.particles, self.resolution, 1e6 * mapping.max_memory)
        if base:
            grids.load(base.cells)
        self._start = self.origin.step_to(start or Pose())
        self._slam = FastSlam(mapping, grids, self._start, rng or np.random.default_rng(0), parallel_map)
        self._keys: list[Keyframe] = []
        self._key_bytes, self._scans = 0, array("d")
        self._anchor = Belief.around(self._start, *_START_ERROR)  # the best particle
        self._matched = self._by_wheels = STILL  # since FastSLAM's last update, by scans and by wheels
        self._shown: dict[tuple[int, int], tuple[int, int]] = {}
        self._blind, self._jumps = False, 0

    @property
    def particles(self) -> Floats:
        return compose(
            self.origin,
            compose(self._slam.poses, self._matched.pose.compose(self._front_end.scan_odometry.offset)),
        )

    @property
    def full(self) -> bool:
        """Whether a memory limit has stopped the map from growing. What there is can still be saved."""
        return self._slam.grids.full or self._out_of_room

    def add_scan(self, scan: Scan) -> Estimate:
        beams, motion = self._front_end.add_scan(scan)
        if self._settings.proposal == "motion":
            self._by_wheels = self._by_wheels.moved(self._front_end.wheels or motion.step)
        self._blind = beams is None
        if motion.keyframe:
            self._keep(motion.keyframe)
        self._front_end.drift.add_pose(
            None if self._blind or self._front_end.wheels is None else self._front_end.scan_odometry.latest
        )
        offset = (
            self._front_end.scan_odometry.offset
            if self._keys
            else self._start.compose(self._front_end.scan_odometry.offset)
        )
        self._scans.extend((scan.t, len(self._keys) - 1, *offset))
        return self.estimate_at(self._front_end.intake.last_scan)

    def estimate_at(self, t: float) -> Estimate:
        anchor = self._anchor.at(self.origin.compose(self._anchor.pose))
        belief = anchor.moved(self._matched).moved(self._front_end.scan_odometry.since_key)
        belief = self._front_end.predict(belief, t)
        trouble = self._front_end.intake.trouble(t, blind=self._blind)
        status = status_of(trusted=bool(self._keys), troubled=bool(trouble))
        reason = trouble or ("the map is as large as memory allows" if self.full else "")
        confidence = share_near(belief, belief.pose) if self._keys else 0.0
        fit = 1 - self._front_end.scan_odometry.misfit
        return Estimate(t, belief.pose, belief.covariance, status, reason, fit, self._jumps, confidence)

    def grid(self) -> OccupancyGrid:
        """The best particle's map as it stands."""
        return self._slam.grids.render(self._slam.best).placed(self.origin)

    def changed_tiles(self) -> list[tuple[int, int, NDArray[np.int8]]]:
        """The column, row and cells of each tile of `grid()` that may differ from the last call's."""
        grids, best = self._slam.grids, self._slam.best
        before, self._shown = self._shown, grids.versions(best)
        changed = sorted(
            place for place in before | self._shown if before.get(place) != self._shown.get(place)
        )
        return [(column, row, grids.tile(best, column, row)) for column, row in changed]

    def snapshot(self) -> Snapshot:
        """The drive so far, for `finish`."""
        if not self._keys:
            raise InputError(
                "no usable scan has come, so there is no map; check the lidar and its range settings"
            )
        chain = [Pose()]
        for key in self._keys:
            chain.append(chain[-1].compose(key.step.pose))
        matched, updates = np.array(chain[1:]), np.arange(len(self._keys)) // _KEYS_PER_UPDATE
        best = compose(self._slam.path()[updates], between(matched[updates * _KEYS_PER_UPDATE], matched))
        scans = np.array(self._scans).reshape(-1, 5)
        return Snapshot(
            self._settings, self.resolution, self.origin, self._base, list(self._keys), best, scans
        )

    @property
    def _out_of_room(self) -> bool:
        return self._key_bytes > 1e6 * self._settings.max_memory

    def _keep(self, key: Keyframe) -> None:
        self._matched = self._matched.moved(key.step)
        if len(self._keys) % _KEYS_PER_UPDATE == 0:
            self._update(key.points)
        if not self._keys:
            first = Belief.around(self._start, *_START_ERROR).moved(key.step) if self._base else key.step
            key = key._replace(step=first.at(self._start.compose(key.step.pose)))
        self._key_bytes += key.points.spots.nbytes + _KEY_OVERHEAD
        self._keys.append(key._replace(points=_NOTHING) if self._out_of_room else key)

    def _update(self, points: ScanPoints) -> None:
        step = self._by_wheels if self._settings.proposal == "motion" else self._matched
        expected = self._anchor.pose.compose(self._matched.pose)
        # The first scan of a new map sets the frame, so every particle must agree on it.
        self._slam.update(
            step.widened(*(_UPDATE_ERROR if self._keys or self._base else (1e-6, 1e-6))), points
        )
        best = Pose(*self._slam.poses[self._slam.best].tolist())
        self._jumps += best.distance_to(expected) > JUMP
        self._anchor = Belief.around(best, max(math.sqrt(self._slam.poses[:, :2].var(0).sum()), 0.01), 0.005)
        self._matched = self._by_wheels = STILL
