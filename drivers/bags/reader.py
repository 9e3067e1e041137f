"""A bag as a stream of readings."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from drivers.bags.frames import frame_name, planar
from drivers.bags.order import in_order
from drivers.bags.scans import is_usable, to_scan
from drivers.bags.storage import ODOMETRY, SCAN, Message, Storage
from drivers.bags.survey import survey
from drivers.bags.topics import Topics
from estimator.readings import MAX_BEAMS, Odometry, Reading


class BagReader:
    """A bag that cannot be used is refused on construction."""

    def __init__(self, files: list[Path], name: str, topics: Topics, warnings: list[str]) -> None:
        self._plan = plan = survey(files, name, topics)
        self._name, self._warnings, self._reverse = name, warnings, topics.reverse_sweep
        warnings.extend(plan.warnings)
        self._storage = Storage(files, warnings)
        self._messages = self._storage.messages(lambda topic: topic in (plan.scan, plan.odometry))

    @property
    def progress(self) -> float:
        return self._storage.progress

    def __iter__(self) -> Iterator[Reading]:
        return in_order(self._arrivals())

    def close(self) -> None:
        if not self._messages.gi_running:  # type: ignore[attr-defined]  # another thread may be reading
            self._messages.close()

    def _arrivals(self) -> Iterator[tuple[float, Reading]]:
        skipped = 0
        for message in self._messages:
            if message.kind != SCAN:
                yield from ((message.recorded, reading) for reading in self._odometry(message))
            elif is_usable(message.body):
                scan = to_scan(message, self._plan.timing, self._plan.mount, reverse=self._reverse)
                yield message.recorded, scan
            else:
                skipped += 1
        if skipped:
            self._warnings.append(
                f"{self._name}: skipped {skipped:,} scans with bad angles, no beams or over {MAX_BEAMS:,}"
            )

    def _odometry(self, message: Message) -> Iterator[Odometry]:
        joint, shift = self._plan.joint, self._plan.clock_shift
        if message.kind == ODOMETRY:
            pose = message.body.pose.pose
            yield Odometry(message.stamp() + shift, planar(pose.position, pose.orientation))
        elif joint:
            for part in message.body.transforms:
                ends = frame_name(part.header.frame_id), frame_name(part.child_frame_id)
                if ends == (joint.parent, joint.child):
                    pose = planar(part.transform.translation, part.transform.rotation)
                    yield Odometry(message.stamp(part) + shift, pose)
