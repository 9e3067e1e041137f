"""A first look at a bag: which topics to read, and where the lidar sits."""

from __future__ import annotations

import math
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from drivers.bags.files import listed
from drivers.bags.frames import Frames, Joint, frame_name, is_world
from drivers.bags.order import WINDOW
from drivers.bags.scans import ScanTiming, is_usable
from drivers.bags.storage import ODOMETRY, SCAN, TRANSFORMS, Message, Storage
from drivers.bags.topics import NO_ODOMETRY, Topics
from estimator.readings import MAX_BEAMS, Mount
from maps.support.text import quoted
from piloc.errors import InputError

_LOOK = 10.0  # seconds from the first scan; the look goes on to the end only if something is missing
_SAMPLES = 50
_LEVEL = math.cos(math.radians(15))
_BASES = ("base_link", "base_footprint")


@dataclass(frozen=True)
class Plan:
    scan: str
    timing: ScanTiming
    mount: Mount
    odometry: str | None
    joint: Joint | None
    """Which transform is the odometry, if its topic carries transforms."""
    clock_shift: float
    """What puts the odometry's stamps on the lidar's clock."""
    warnings: list[str]
    complete: bool


def survey(files: list[Path], name: str, topics: Topics) -> Plan:
    damage: list[str] = []
    storage = Storage(files, damage)
    seen, due = _Survey(name, topics, storage.topics), math.inf
    with closing(storage.messages()) as messages:
        for message in messages:
            seen.add(message)
            if message.kind == SCAN:
                due = min(due, message.recorded + _LOOK)
            if message.recorded > due and seen.has_every_topic():
                if (plan := seen.plan()).complete:
                    return plan
                due = message.recorded + _LOOK
    if damage and not seen.topics_of(SCAN):
        raise InputError(f"{name}: cut off or damaged before its first scan; copy it again")
    return seen.plan()


class _Survey:
    def __init__(self, name: str, topics: Topics, kinds: dict[str, str]) -> None:
        self._name, self._asked, self._kinds = name, topics, kinds
        self._samples: defaultdict[str, list[Message]] = defaultdict(list)
        self._frames: defaultdict[str, Frames] = defaultdict(Frames)  # by namespace, one for each robot
        self._lags: defaultdict[tuple[str, str], list[float]] = defaultdict(list)

    def add(self, message: Message) -> None:
        topic = message.topic
        if message.kind == TRANSFORMS:
            for part in message.body.transforms:
                self._frames[topic.rpartition("/")[0]].add(topic, part)
                self._note_lag(topic, frame_name(part.child_frame_id), message.recorded - message.stamp(part))
        elif len(self._samples[topic]) < _SAMPLES and (message.kind != SCAN or is_usable(message.body)):
            self._samples[topic].append(message)
            self._note_lag(topic, "", message.recorded - message.stamp())

    def topics_of(self, kind: str) -> list[str]:
        return [topic for topic, samples in self._samples.items() if samples and samples[0].kind == kind]

    def has_every_topic(self) -> bool:
        known = [topic for topic, kind in self._kinds.items() if kind in (SCAN, ODOMETRY)]
        named = self._asked.scan, self._asked.odometry
        asked = {topic.strip("/") for topic in named if topic and topic != NO_ODOMETRY}
        return all(self._samples[topic] for topic in known) and asked <= {t.strip("/") for t in self._kinds}

    def plan(self) -> Plan:
        scan = self._pick("scan", self._asked.scan, self.topics_of(SCAN))
        if scan is None:
            raise InputError(
                f"{self._name}: has no LaserScan of 1 to {MAX_BEAMS:,} beams; record the lidar's topic "
                f"too. Its topics are: {listed(list(self._kinds)) or 'none'}"
            )
        warnings: list[str] = []
        laser, frames = frame_name(self._samples[scan][0].body.header.frame_id), self._frames_of(scan)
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
        mount = _mount(frames, laser, bases, warnings)
        complete = mount is not None and (odometry is not None or self._asked.odometry == NO_ODOMETRY)
        timing, warnings = ScanTiming.of(self._samples[scan]), [f"{self._name}: {text}" for text in warnings]
        return Plan(scan, timing, mount or Mount(), odometry, joint, shift, warnings, complete)

    def _note_lag(self, topic: str, frame: str, lag: float) -> None:
        if len(lags := self._lags[topic, frame]) < _SAMPLES:
            lags.append(lag)

    def _frames_of(self, scan: str) -> Frames:
        """The tree in the nearest namespace around the scans."""
        spaces = [space for space in self._frames if scan.startswith(space + "/")] or list(self._frames)
        return self._frames[max(spaces, key=len)] if spaces else Frames()

    def _odometry(self, joint: Joint | None) -> tuple[str | None, Joint | None]:
        asked, offered = self._asked.odometry, self.topics_of(ODOMETRY)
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
                f"pick one with --set bag.{key}=TOPIC"
            )
        found = [topic for topic in offered if not asked or topic.strip("/") == asked.strip("/")]
        if asked and not found:
            fix = f"set it to one of {listed(offered)}" if offered else "it has none, so leave that unset"
            raise InputError(
                f"{self._name}: has no {key} on {quoted(asked, 80)}, which bag.{key} names; {fix}"
            )
        return found[0] if found else None


def _mount(frames: Frames, laser: str, bases: list[str], warnings: list[str]) -> Mount | None:
    if laser.rpartition("/")[2] in _BASES:
        bases = [*bases, laser]
    place = next((found for base in bases if (found := frames.place(laser, base)) is not None), None)
    if place is None:
        warnings.append(
            f"no transform says where {quoted(laser)} is on the robot; unless lidar.x, lidar.y and lidar.yaw "
            "are set, it is taken to be at the centre, facing forwards"
        )
        return None
    if abs(place[2, 2]) < _LEVEL:
        tilt = math.degrees(math.acos(abs(place[2, 2])))
        warnings.append(f"{quoted(laser)} is tilted by {tilt:.0f}°, but its scans are taken to be level")
    x, y, yaw = (round(float(v), 6) + 0.0 for v in (*place[:2, 3], math.atan2(place[1, 0], place[0, 0])))
    return Mount(x, y, yaw, bool(place[2, 2] < 0))
