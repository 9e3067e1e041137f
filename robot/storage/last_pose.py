"""Keeps the last trusted pose through a restart or a power cut. docs/recording.md gives the file's format."""

import json
import math
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from estimator.estimate import Estimate, Status
from estimator.geometry import Pose, wrap
from maps.grid import OccupancyGrid, fingerprint
from maps.support.atomic import atomic_write, remove_stale_parts
from maps.support.text import read_text
from piloc.errors import InputError
from robot.settings.sections import StateSettings
from robot.storage.map_folder import state_folder
from robot.util.log import warn
from robot.util.threads import Worker

FORMAT, VERSION = "piloc last pose", 1
_LIMIT_BYTES = 4096
_NEAR = 0.05, 0.03  # metres and radians: smaller changes are not saved, so a parked robot writes nothing


class _Stamp(msgspec.Struct):
    format: str
    version: int


class _Saved(msgspec.Struct):
    map: str
    pose: tuple[float, float, float]
    crc32: int


def save_pose(path: Path, map_hash: str, pose: Pose) -> None:
    saved = {"map": map_hash, "pose": [*map(float, pose)], "crc32": _checksum(map_hash, pose)}
    with atomic_write(path) as file:
        file.write(json.dumps({"format": FORMAT, "version": VERSION, **saved}).encode() + b"\n")


def load_pose(path: Path) -> tuple[str, Pose]:
    """The map's fingerprint, and the pose in it."""
    text = read_text(path, _LIMIT_BYTES)
    with suppress(msgspec.DecodeError, RecursionError):
        stamp = msgspec.json.decode(text, type=_Stamp)
        if stamp.version != VERSION:
            raise InputError(f"{path}: version {stamp.version}, but this piloc reads version {VERSION}")
        saved = msgspec.json.decode(text, type=_Saved)
        if stamp.format == FORMAT and saved.crc32 == _checksum(saved.map, Pose(*saved.pose)):
            return saved.map, Pose(*saved.pose)
    raise InputError(f"{path}: damaged, or not a saved pose")


def _checksum(map_hash: str, pose: Pose) -> int:
    return zlib.crc32(map_hash.encode() + np.array(pose, "<f8").tobytes())


class LastPoseStore:
    """Saves on a thread of its own within its `with` block, and once more at the end. Errors only warn."""

    def __init__(self, settings: StateSettings) -> None:
        self.path = _path_for(settings)
        self._interval = settings.interval
        self._map: Callable[[], str] | None = None
        self._trusted: tuple[Callable[[], str], Pose] | None = None
        self._saved: tuple[str, Pose] | None = None
        self._failing = False
        self._worker = Worker("pose keeper", self._run)

    def recall(self, grid: OccupancyGrid) -> Pose | None:
        """The last trusted pose in this map. It is only a guess: the robot may have been moved."""
        if self.path is None or not os.path.lexists(self.path):
            return None
        try:
            self._saved = map_hash, pose = load_pose(self.path)
        except InputError as error:
            warn(f"{error}; starting without the last pose")
            return None
        return pose if map_hash == fingerprint(grid) and grid.contains(pose.x, pose.y) else None

    def use_map(self, grid: OccupancyGrid | None) -> None:
        """Later estimates are in this map, or in none. Instant, like `observe`, and for its thread."""
        self._map = cache(partial(fingerprint, grid)) if grid else None  # Hashing is slow, so it waits.

    def observe(self, estimate: Estimate) -> None:
        pose = estimate.pose
        if self._map and estimate.status is Status.TRACKING and pose and math.isfinite(sum(pose)):
            self._trusted = self._map, pose

    def __enter__(self) -> Self:
        if self.path:
            self._worker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.close()

    def _run(self) -> None:
        assert self.path is not None
        remove_stale_parts(self.path)
        closing = False
        while not closing:
            closing = self._worker.wait(self._interval)
            if trusted := self._trusted:
                self._save(self.path, trusted[0](), trusted[1])

    def _save(self, path: Path, map_hash: str, pose: Pose) -> None:
        if self._saved and self._saved[0] == map_hash and _is_near(self._saved[1], pose):
            return
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if self._saved is None:
                _back_up_if_foreign(path)
            save_pose(path, map_hash, pose)
        except (InputError, OSError) as error:
            if not self._failing:
                warn(f"the last pose is not being kept: {error}")
            self._failing = True
        else:
            self._saved, self._failing = (map_hash, pose), False


def _path_for(settings: StateSettings) -> Path | None:
    if not settings.remember:
        return None
    if settings.file:
        return Path(settings.file)
    folder = state_folder()
    return folder and folder / "last-pose.json"


def _is_near(one: Pose, other: Pose) -> bool:
    return one.distance_to(other) < _NEAR[0] and abs(wrap(one.theta - other.theta)) < _NEAR[1]


def _back_up_if_foreign(path: Path) -> None:
    """A wrong state.file may name an important file, so one that we cannot read is never overwritten."""
    if not path.is_file():
        return
    try:
        load_pose(path)
    except InputError:
        kept = path.rename(path.with_name(f"{path.name}.{os.urandom(4).hex()}.kept"))
        warn(f"{path} held no pose that could be read, and is now {kept.name}")
