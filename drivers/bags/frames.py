"""The tree of frames that a bag's transforms describe."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.geometry import Floats, Pose

_MOVED = 0.05  # metres, or about as many radians
_WORLDS = ("map", "world", "earth", "utm")


def frame_name(name: str) -> str:
    """ROS 1 writes the same frame with and without a leading slash."""
    return name.strip().lstrip("/")


def is_world(frame: str) -> bool:
    """Whether a pose in this frame is a localizer's estimate, which jumps, rather than odometry."""
    return frame.rpartition("/")[2].lower() in _WORLDS


def planar(position: Any, turn: Any) -> Pose:
    x, y, z, w = turn.x, turn.y, turn.z, turn.w
    return Pose(position.x, position.y, math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z))


@dataclass
class Joint:
    """The transform from a frame's parent, as first seen."""

    parent: str
    child: str
    topic: str
    matrix: Floats
    moves: bool = False


class Frames:
    def __init__(self) -> None:
        self.joints: dict[str, Joint] = {}

    def add(self, topic: str, stamped: Any) -> None:
        parent, child = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
        if (matrix := _matrix(stamped.transform)) is None:
            return
        joint = self.joints.setdefault(child, Joint(parent, child, topic, matrix))
        if is_world(joint.parent) and not is_world(parent):
            self.joints[child] = Joint(parent, child, topic, matrix)
        elif joint.parent == parent and np.abs(matrix - joint.matrix).max() > _MOVED:
            joint.moves = True

    def above(self, frame: str) -> list[Joint]:
        """The joints from this frame upwards, short of any world frame."""
        chain: dict[str, Joint] = {}
        while (joint := self.joints.get(frame)) and frame not in chain and not is_world(joint.parent):
            chain[frame], frame = joint, joint.parent
        return list(chain.values())

    def wheels(self, frame: str) -> Joint | None:
        """The joint by which odometry carries this frame. A parked robot's is known only by its name."""
        chain = [joint for joint in self.above(frame) if not joint.topic.endswith("_static")]
        named = [joint for joint in chain if "odom" in joint.parent.lower()]
        moving = [joint for joint in reversed(chain) if joint.moves and "base" not in joint.parent.lower()]
        return next(iter(named + moving), None)

    def place(self, frame: str, base: str) -> Floats | None:
        """The frame as seen from the base, if the two are parts of one body."""
        ours, theirs = self._seen_from_above(frame), self._seen_from_above(base)
        shared = next((name for name in ours if name in theirs), None)
        return None if shared is None else np.asarray(np.linalg.inv(theirs[shared]) @ ours[shared])

    def _seen_from_above(self, frame: str) -> dict[str, Floats]:
        places: dict[str, Floats] = {frame: np.eye(4)}
        wheels = self.wheels(frame)
        for joint in self.above(frame):
            if joint is wheels:
                break
            places.setdefault(joint.parent, joint.matrix @ places[joint.child])
        return places


def _matrix(transform: Any) -> Floats | None:
    shift, turn = transform.translation, transform.rotation
    length = math.hypot(turn.x, turn.y, turn.z, turn.w)
    if not (0.5 < length < 2 and math.hypot(shift.x, shift.y, shift.z) < 1e9):
        return None
    x, y, z, w = turn.x / length, turn.y / length, turn.z / length, turn.w / length
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), shift.x],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), shift.y],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), shift.z],
            [0, 0, 0, 1],
        ]
    )
