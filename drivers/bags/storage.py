"""A bag's scans, odometry and transforms as messages, in the order of their recording."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

from rosbags.rosbag1 import Reader
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from drivers.bags import records
from drivers.bags.files import MCAP, ROS1, SQLITE, ZSTD_MAGIC, format_of
from drivers.bags.unpacking import MAX_MESSAGE_BYTES, PastLimit, unpack
from drivers.skipped import Skipped
from estimator.readings import MAX_BEAMS
from maps.support.text import quoted
from piloc.errors import InputError

LASER, ECHOES, CLOUD = SCANS = tuple(
    f"sensor_msgs/msg/{name}" for name in ("LaserScan", "MultiEchoLaserScan", "PointCloud2")
)
"""In order of preference."""
ODOMETRY, TRANSFORMS = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
_KINDS = {kind: kind for kind in (*SCANS, ODOMETRY, TRANSFORMS)} | {"tf/msg/tfMessage": TRANSFORMS}
_MAX_PAST_LIMIT = 3  # Each takes time to find out.
_FROM_START = {ROS1: records.ros1, SQLITE: records.sqlite, MCAP: records.mcap}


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
    """One pass over the files. A bad message is skipped. Worse damage ends a file, with a warning."""

    def __init__(self, files: dict[Path, Path], name: str, warnings: list[str]) -> None:
        """`files` gives the plain file to read, for each that the user knows."""
        self._files, self._warnings = files, warnings
        self.skipped = Skipped(name, "messages")
        self._name, self._done, self._share, self._past_limit = name, 0, 0.0, 0
        self._last_error: Exception | None = None
        self.topics: dict[str, str] = {}
        """The type of every topic that is known so far."""

    @property
    def progress(self) -> float:
        return (self._done + min(self._share, 1.0)) / len(self._files)

    def messages(self, wanted: Callable[[str], bool]) -> Generator[Message, None, None]:
        for number, (name, file) in enumerate(self._files.items()):
            self._done, form = number, format_of(file)
            journal = file.with_name(file.name + "-wal")
            if journal.is_file() and journal.stat().st_size:
                self._warnings.append(
                    f"{name}: its last messages are still in {journal.name}, and were left out; "
                    "to merge them, run sqlite3 FILE 'PRAGMA wal_checkpoint'"
                )
            try:
                if form is None:
                    raise ValueError("no bag's header")
                with closing(self._records(name, form, wanted)) as found:
                    yield from filter(None, (self._message(record, form, wanted) for record in found))
            except InputError:
                raise
            except Exception as error:  # rosbags, SQLite and each decompressor have errors of their own
                limit = f" ({error})" if isinstance(error, PastLimit) else ""
                self._warnings.append(f"{name}: cut off or damaged{limit}; used up to there")

    def _message(
        self, record: records.Record | Exception, form: str, wanted: Callable[[str], bool]
    ) -> Message | None:
        if isinstance(record, Exception):
            self._skip("a message in a damaged part", record)
            return None
        self.topics[record.topic] = kind = _KINDS.get(record.kind, record.kind)
        if (
            kind not in _KINDS
            or not wanted(record.topic)
            or (kind == CLOUD and len(record.data) > MAX_MESSAGE_BYTES)
        ):
            return None
        try:
            body = _decoded(record.data, kind, form)
        except Exception as error:
            self._skip(f"a message on {quoted(record.topic, 80)}", error)
            return None
        self.skipped.good += 1
        return Message(record.topic, kind, record.nanoseconds / 1e9, body)

    def _skip(self, what: str, error: Exception) -> None:
        """The messages of one bad chunk all come with the same error."""
        cause = f"{what}: {error if isinstance(error, PastLimit) else 'it cannot be decoded'}"
        is_new, self._last_error = error is not self._last_error, error
        self._past_limit += is_new and isinstance(error, PastLimit)
        if self._past_limit > _MAX_PAST_LIMIT:
            raise InputError(f"{self._name}, {cause}, as do others; record only the lidar, odometry and /tf")
        self.skipped.add(cause, in_one_piece=not is_new)

    def _records(self, name: Path, form: str, wanted: Callable[[str], bool]) -> records.Records:
        reader: Reader | McapReader | Sqlite3Reader
        file = self._files[name]
        if form == SQLITE:  # rosbags puts the name into a URI as it stands
            reader = Sqlite3Reader(Path(quote(bytes(file.resolve()))))
        else:
            reader = Reader(file) if form == ROS1 else records.IndexedMcapReader(file)
        try:
            reader.open()
        except Exception:
            size = file.stat().st_size
            with file.open("rb") as stream:
                for record in _FROM_START[form](stream):
                    self._share = stream.tell() / size
                    yield record
            self._warnings.append(f"{name}: its index is missing or damaged; read from the start without it")
            return
        with closing(reader):
            used = [link for link in reader.connections if link.msgcount]
            self.topics.update({link.topic: _KINDS.get(link.msgtype, link.msgtype) for link in used})
            chosen = [link for link in used if link.msgtype in _KINDS and wanted(link.topic)]
            total, topics = (
                sum(link.msgcount for link in chosen),
                {c.id: (c.topic, c.msgtype) for c in chosen},
            )
            for count, record in enumerate(records.by_index(reader, topics) if chosen else ()):
                self._share = count / total
                yield record


def _decoded(data: bytes, kind: str, form: str) -> Any:
    data = unpack(data, "zstd" if form != ROS1 and data[:4] == ZSTD_MAGIC else "", MAX_MESSAGE_BYTES)
    if kind == ECHOES and _echoes_announced(data, form) > MAX_BEAMS:
        raise PastLimit(f"it has more than the limit of {MAX_BEAMS:,} beams")
    return _decoder(form == ROS1)(data, kind)


def _echoes_announced(data: bytes, form: str) -> int:
    """Each would become an object, so they are counted first. They follow the header and seven floats."""
    order: Literal["little", "big"] = "little" if form == ROS1 or data[1] else "big"
    name = int.from_bytes(data[12:16], order)
    at = 16 + (name if form == ROS1 else (name + 3) // 4 * 4) + 28
    return int.from_bytes(data[at : at + 4], order)


@cache
def _decoder(ros1: bool) -> Callable[[bytes, str], object]:
    """These types are the same in every release of ROS 1, and in every release of ROS 2."""
    if not ros1:
        return get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TRANSFORMS))
    return store.deserialize_ros1
