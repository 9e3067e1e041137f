"""A bag as a stream of readings."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from drivers.bags.files import format_of
from drivers.bags.frames import frame_name, planar
from drivers.bags.one_source import OneSource
from drivers.bags.order import in_order
from drivers.bags.scans import is_usable, to_scan
from drivers.bags.storage import ODOMETRY, SCANS, Message, Storage
from drivers.bags.survey import survey
from drivers.bags.topics import Topics
from drivers.bags.unpacking import plain_file
from drivers.mistakes import RangeCheck
from estimator.readings import MAX_BEAMS, Odometry, Reading
from maps.support.text import quoted
from piloc.errors import InputError

_TWO_SOURCES = 20  # readings; fewer may be one source's jitter


class BagReader:
    """A bag that cannot be used is refused on construction."""

    def __init__(self, files: list[Path], name: str, topics: Topics, warnings: list[str]) -> None:
        with ExitStack() as copies:
            folder = cache(lambda: Path(copies.enter_context(TemporaryDirectory(prefix="piloc-"))))
            plain = {file: plain_file(file, folder, warnings) for file in files}
            if (form := format_of(plain[files[0]])) is None:
                raise InputError(f"{name}: is compressed, and does not start as a bag; unpack it first")
            self.format = form
            self._plan = plan = survey(plain, name, topics)
            self._copies = copies.pop_all()
        self._name, self._warnings, self._reverse = name, warnings, topics.reverse_sweep
        warnings.extend(plan.warnings)
        self._storage = Storage(plain, name, warnings)
        self._messages = self._storage.messages(
            {plan.odometry, *(key[0] for key in plan.lidars)}.__contains__
        )

    @property
    def progress(self) -> float:
        return self._storage.progress

    def __iter__(self) -> Iterator[Reading]:
        return in_order(self._arrivals())

    def close(self) -> None:
        if not self._messages.gi_running:  # type: ignore[attr-defined]  # another thread may be reading
            self._messages.close()
        self._copies.close()

    def _arrivals(self) -> Iterator[tuple[float, Reading]]:
        source, units, unusable = OneSource(), RangeCheck(self._name, self._warnings), 0
        for message in self._messages:
            if message.kind not in SCANS:
                yield from (
                    (message.recorded, each) for each in self._odometry(message) if source.keeps(each)
                )
            elif is_usable(message) and (lidar := self._plan.lidar_of(message)):
                yield message.recorded, to_scan(message, *lidar, units, reverse=self._reverse)
            else:
                unusable += 1
        self._storage.skipped.finish(self._warnings)
        if unusable:
            self._warnings.append(
                f"{self._name}: skipped {unusable:,} scans with bad angles, no place on the robot, no beams "
                f"or over {MAX_BEAMS:,}"
            )
        if source.dropped > _TWO_SOURCES:
            self._warnings.append(
                f"{self._name}: two sources send its odometry on {quoted(str(self._plan.odometry))}; used "
                f"one, and left out {source.dropped:,} readings of the other. Have only one send it"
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
