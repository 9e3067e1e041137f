"""A bag's scans, odometry and transforms as messages, in the order of their recording."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from rosbags.rosbag1 import Reader
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from drivers.bags import salvage
from drivers.bags.files import MCAP, ROS1, SQLITE, ZSTD_MAGIC, format_of

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

SCAN, ODOMETRY, TRANSFORMS = "sensor_msgs/msg/LaserScan", "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
_KINDS = {SCAN: SCAN, ODOMETRY: ODOMETRY, TRANSFORMS: TRANSFORMS, "tf/msg/tfMessage": TRANSFORMS}
_SALVAGE = {ROS1: salvage.ros1, SQLITE: salvage.sqlite, MCAP: salvage.mcap}


class Message(NamedTuple):
    topic: str
    kind: str
    recorded: float
    """When it arrived, by the recorder's clock."""
    body: Any

    def stamp(self, part: Any = None) -> float:
        """The stamp of the body or of a part of it. One that was never set is the time of arrival."""
        stamp = (part or self.body).header.stamp
        return float(stamp.sec + stamp.nanosec / 1e9) or self.recorded


class Storage:
    """One pass over the files. Damage ends a file, and is noted in `warnings`."""

    def __init__(self, files: list[Path], warnings: list[str]) -> None:
        self._files, self._warnings = files, warnings
        self.progress = 0.0
        self.topics: dict[str, str] = {}
        """The type of every topic that is known so far."""

    def messages(self, wanted: Callable[[str], bool] = lambda _: True) -> Generator[Message, None, None]:
        for number, file in enumerate(self._files):
            form = format_of(file)
            journal = file.with_name(file.name + "-wal")
            if journal.is_file() and journal.stat().st_size:
                self._warnings.append(
                    f"{file}: its last messages are still in {journal.name}, and were left out; "
                    "to merge them, run sqlite3 FILE 'PRAGMA wal_checkpoint'"
                )
            try:
                if form is None:
                    raise ValueError("no bag's header")
                with closing(self._records(file, form, wanted)) as records:
                    for topic, kind, recorded, data, share in records:
                        self.progress = (number + min(max(share, 0.0), 1.0)) / len(self._files)
                        self.topics[topic] = kind = _KINDS.get(kind, kind)
                        if kind in _KINDS and wanted(topic):
                            yield Message(topic, kind, recorded / 1e9, _decoded(data, kind, form))
            except Exception:  # rosbags, SQLite and each decompressor have errors of their own
                self._warnings.append(f"{file}: cut off or damaged; used up to there")

    def _records(self, file: Path, form: str, wanted: Callable[[str], bool]) -> salvage.Records:
        reader: Reader | McapReader | Sqlite3Reader
        if form == SQLITE:  # rosbags puts the name into a URI as it stands
            reader = Sqlite3Reader(Path(quote(bytes(file.resolve()))))
        else:
            reader = Reader(file) if form == ROS1 else McapReader(file)
        try:
            reader.open()
        except Exception:
            yield from _SALVAGE[form](file)
            self._warnings.append(f"{file}: its index is cut off or damaged; read from the start without it")
            return
        with closing(reader):
            used = [link for link in reader.connections if link.msgcount]
            self.topics.update({link.topic: _KINDS.get(link.msgtype, link.msgtype) for link in used})
            chosen = [link for link in used if link.msgtype in _KINDS and wanted(link.topic)]
            total = sum(link.msgcount for link in chosen)
            for count, (link, recorded, data) in enumerate(reader.messages(chosen) if chosen else ()):
                yield link.topic, link.msgtype, recorded, data, count / total


def _decoded(data: bytes, kind: str, form: str) -> Any:
    if form != ROS1 and data[:4] == ZSTD_MAGIC:
        data = zstd.decompress(data)
    return _decoder(form == ROS1)(data, kind)


@cache
def _decoder(ros1: bool) -> Callable[[bytes, str], object]:
    """These three types are the same in every release of ROS 1, and in every release of ROS 2."""
    if not ros1:
        return get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TRANSFORMS))
    return store.deserialize_ros1
