"""A first look at a bag: which topics to read, and where the lidar sits."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple

from drivers.bags.files import listed
from drivers.bags.frames import Frames, Joint, frame_name, is_world
from drivers.bags.order import WINDOW
from drivers.bags.scans import ScanTiming, is_usable
from drivers.bags.storage import CLOUD, LASER, ODOMETRY, SCANS, TRANSFORMS, Message, Storage
from drivers.bags.topics import NO_ODOMETRY, Topics
from estimator.readings import MAX_BEAMS, Mount
from maps.support.text import quoted
from piloc.errors import InputError

_LOOK = 10.0  # seconds from the first scan; the look goes on to the end only if something is missing
_SAMPLES = 50
_LEVEL = math.cos(math.radians(15))
_MAX_LIDARS = 16
_CENTRED = "unless lidar.x, lidar.y and lidar.yaw are set, it is taken to be at the centre, facing forwards"
_BASES = ("base_link", "base_footprint")


class Lidar(NamedTuple):
    timing: ScanTiming
    mount: Mount


@dataclass(frozen=True)
class Plan:
    lidars: dict[tuple[str, str], Lidar]
    """By topic and frame."""
    frames: Frames
    bases: list[str]
    odometry: str | None
    joint: Joint | None
    """Which transform is the odometry, if its topic carries transforms."""
    clock_shift: float
    """What puts the odometry's stamps on the lidar's clock."""
    warnings: list[str]
    complete: bool

    def lidar_of(self, scan: Message) -> Lidar | None:
        """None for a frame that began after the survey, and that no transform places."""
        key = scan.topic, frame_name(scan.body.header.frame_id)
        if key not in self.lidars and len(self.lidars) < _MAX_LIDARS:
            if (mount := _mount(self.frames, key[1], self.bases, [])) is None:
                return None
            self.lidars[key] = Lidar(ScanTiming.of([scan]), mount)
        return self.lidars.get(key)


def survey(files: dict[Path, Path], name: str, topics: Topics) -> Plan:
    damage: list[str] = []
    storage = Storage(files, name, damage)
    seen, due = _Survey(name, topics, storage.topics), math.inf
    with closing(storage.messages(seen.wants)) as messages:
        for message in messages:
            seen.add(message)
            if message.kind in SCANS and seen.scan_topics():
                due = min(due, message.recorded + _LOOK)
            if message.recorded > due and seen.has_every_topic():
                if (plan := seen.plan()).complete:
                    return plan
                due = message.recorded + _LOOK
    if not seen.scan_topics():
        storage.skipped.finish(damage)
        if damage:
            limit = "".join(f" ({text})" for text in damage[:1] if "the limit" in text)
            raise InputError(f"{name}: cut off or damaged before its first scan{limit}; copy it again")
    return seen.plan()


class _Survey:
    def __init__(self, name: str, topics: Topics, kinds: dict[str, str]) -> None:
        self._name, self._asked, self._kinds = name, topics, kinds
        self._named = {topic.strip("/") for topic in topics.scans}
        self._samples: defaultdict[str, list[Message]] = defaultdict(list)
        self._frames: defaultdict[str, Frames] = defaultdict(Frames)  # by namespace, one for each robot
        self._lags: defaultdict[tuple[str, str], list[float]] = defaultdict(list)

    def wants(self, topic: str) -> bool:
        """Beside a LaserScan, a cloud is a camera's or a copy, and is large."""
        kind = self._kinds[topic]
        better = SCANS[: SCANS.index(kind)] if kind in SCANS else ()
        return topic.strip("/") in self._named or not any(other in better for other in self._kinds.values())

    def add(self, message: Message) -> None:
        topic = message.topic
        if message.kind == TRANSFORMS:
            for part in message.body.transforms:
                self._frames[topic.rpartition("/")[0]].add(topic, part)
                self._note_lag(topic, frame_name(part.child_frame_id), message.recorded - message.stamp(part))
        elif len(self._samples[topic]) < _SAMPLES and (message.kind == ODOMETRY or is_usable(message)):
            self._samples[topic].append(message)
            self._note_lag(topic, "", message.recorded - message.stamp())

    def scan_topics(self) -> list[str]:
        return [topic for topic in self._topics_of(*SCANS) if self.wants(topic)]

    def has_every_topic(self) -> bool:
        known = [topic for topic, kind in self._kinds.items() if kind in (LASER, ODOMETRY)]
        known += [topic for topic in self._kinds if topic.strip("/") in self._named]
        asked = self._named | {topic.strip("/") for topic in [self._asked.odometry] if topic} - {NO_ODOMETRY}
        return all(self._samples[topic] for topic in known) and asked <= {t.strip("/") for t in self._kinds}

    def plan(self) -> Plan:
        scans = self._scans()
        warnings: list[str] = []
        (scan, laser), frames = next(iter(scans)), self._frames_of(next(iter(scans))[0])
        odometry, joint = self._odometry(frames.wheels(laser))
        bases = [j.parent for j in frames.above(laser) if j.parent.rpartition("/")[2] in _BASES]
        shift = 0.0
        if odometry:
            bases.insert(
                0, joint.child if joint else frame_name(self._samples[odometry][0].body.child_frame_id)
            )
            shift = median(self._lags[odometry, joint.child if joint else ""]) - median(self._lags[scan, ""])
        elif self._asked.odometry != NO_ODOMETRY:
            warnings.append("has no odometry, so motion is found from the scans alone")
        if abs(shift) > WINDOW:
            warnings.append(f"odometry and scans are stamped {abs(shift):,.1f} s apart; aligned by arrival")
        else:
            shift = 0.0
        mounts = {key: _mount(frames, key[1], bases, warnings) for key in scans}
        complete = all(mounts.values()) and (odometry is not None or self._asked.odometry == NO_ODOMETRY)
        # Several lidars cannot all be at the centre, so one with no place is left out.
        placed = {key: mount for key, mount in mounts.items() if mount} or {(scan, laser): Mount()}
        warnings += [f"{_unplaced(key[1])}; {_CENTRED}" for key in placed if mounts[key] is None]
        warnings += [f"{_unplaced(key[1])}, so its scans are left out" for key in mounts if key not in placed]
        lidars = {key: Lidar(ScanTiming.of(scans[key]), mount) for key, mount in placed.items()}
        warnings = [f"{self._name}: {text}" for text in warnings]
        return Plan(lidars, frames, bases, odometry, joint, shift, warnings, complete)

    def _scans(self) -> dict[tuple[str, str], list[Message]]:
        """The samples of each chosen lidar, by topic and frame."""
        offered, lidars = self.scan_topics(), defaultdict[tuple[str, str], list[Message]](list)
        asked: Sequence[str | None] = self._asked.scans or [None]
        for topic in filter(None, (self._pick("scan", each, offered) for each in dict.fromkeys(asked))):
            for sample in self._samples[topic]:
                lidars[topic, frame_name(sample.body.header.frame_id)].append(sample)
        if lidars:
            return lidars
        if clouds := [topic for topic, kind in self._kinds.items() if kind == CLOUD and self.wants(topic)]:
            raise InputError(
                f"{self._name}: its clouds on {listed(clouds)} are not flat, or have over {MAX_BEAMS:,} "
                "points; make a LaserScan of one with ROS's pointcloud_to_laserscan"
            )
        if empty := [topic for topic, kind in self._kinds.items() if kind in SCANS]:
            raise InputError(
                f"{self._name}: every scan on {listed(empty)} has bad angles, no beams, or more than the "
                f"limit of {MAX_BEAMS:,}; check the lidar's driver"
            )
        raise InputError(
            f"{self._name}: has no LaserScan, MultiEchoLaserScan or PointCloud2; record the lidar's topic "
            f"too. Its topics are: {listed(list(self._kinds)) or 'none'}"
        )

    def _topics_of(self, *kinds: str) -> list[str]:
        return [topic for topic, samples in self._samples.items() if samples and samples[0].kind in kinds]

    def _note_lag(self, topic: str, frame: str, lag: float) -> None:
        if len(lags := self._lags[topic, frame]) < _SAMPLES:
            lags.append(lag)

    def _frames_of(self, scan: str) -> Frames:
        """The tree in the nearest namespace around the scans."""
        spaces = [space for space in self._frames if scan.startswith(space + "/")] or list(self._frames)
        return self._frames[max(spaces, key=len)] if spaces else Frames()

    def _odometry(self, joint: Joint | None) -> tuple[str | None, Joint | None]:
        asked, offered = self._asked.odometry, self._topics_of(ODOMETRY)
        if asked == NO_ODOMETRY:
            return None, None
        if not asked:
            offered = [t for t in offered if not is_world(self._samples[t][0].body.header.frame_id)]
        if joint and (asked or len(offered) != 1):
            offered.append(joint.topic)
        topic = self._pick("odometry", asked, offered)
        return topic, joint if joint and topic == joint.topic else None

    def _pick(self, key: str, asked: str | None, offered: list[str]) -> str | None:
        if not asked and len(offered) > 1:
            raise InputError(
                f"{self._name}: has several {key} topics: {listed(offered)}; "
                f"pick one with --set bag.{key}=TOPIC" + (", or several with commas" if key == "scan" else "")
            )
        found = [topic for topic in offered if not asked or topic.strip("/") == asked.strip("/")]
        if asked and not found:
            fix = f"set it to one of {listed(offered)}" if offered else "it has none, so leave that unset"
            raise InputError(
                f"{self._name}: has no {key} on {quoted(asked, 80)}, which bag.{key} names; {fix}"
            )
        return found[0] if found else None


def _unplaced(laser: str) -> str:
    return f"no transform says where {quoted(laser)} is on the robot"


def _mount(frames: Frames, laser: str, bases: list[str], warnings: list[str]) -> Mount | None:
    if laser.rpartition("/")[2] in _BASES:
        bases = [*bases, laser]
    place = next((found for base in bases if (found := frames.place(laser, base)) is not None), None)
    if place is None:
        return None
    if abs(place[2, 2]) < _LEVEL:
        tilt = math.degrees(math.acos(abs(place[2, 2])))
        warnings.append(f"{quoted(laser)} is tilted by {tilt:.0f}°, but its scans are taken to be level")
    x, y, yaw = (round(float(v), 6) + 0.0 for v in (*place[:2, 3], math.atan2(place[1, 0], place[0, 0])))
    return Mount(x, y, yaw, bool(place[2, 2] < 0))
