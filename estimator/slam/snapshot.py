"""All that finishing a map needs from a drive, in a form that can be sent to another process."""

from __future__ import annotations

from dataclasses import dataclass

from estimator.frontend.scan_odometry import Keyframe
from estimator.geometry import Floats, Pose
from estimator.slam.settings import MappingSettings
from maps.grid import OccupancyGrid


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Poses are measured from `origin`, the corner of the first cell."""

    settings: MappingSettings
    resolution: float
    origin: Pose
    base: OccupancyGrid | None
    keys: list[Keyframe]
    """The first one's step is from the origin."""
    best_path: Floats
    """FastSLAM's pose for each key."""
    scans: Floats
    """A row for each scan: its time, the last key by then (or -1), and the step from that key."""
