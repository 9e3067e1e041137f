"""The records of each kind of bag: by its index, or from its start if that is lost.

rosbags reads the index. Its own readers stop at the first damage, and unpack a chunk whatever its size.
Each function here yields a `Record`, or an exception for one that is bad. It raises if it cannot go on.
"""

from __future__ import annotations

import heapq
import io
import itertools
import sqlite3
import struct
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rosbags.rosbag1 import Reader
from rosbags.rosbag1.reader import Header, RecordType, read_bytes, read_uint32
from rosbags.rosbag2.storage_mcap import ChunkInfo, McapReader, read_exact, read_string
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
from rosbags.typesys.msg import normalize_msgtype

from drivers.bags.unpacking import MAX_CHUNK_BYTES, PastLimit, unpack

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15


class Record(NamedTuple):
    nanoseconds: int
    topic: str
    kind: str
    data: bytes


Records = Generator[Record | Exception, None, None]
Topics = dict[int, tuple[str, str]]
"""The topic and the type of each connection."""


class IndexedMcapReader(McapReader):
    def meta_scan(self) -> None:
        raise ValueError("with no index, rosbags would unpack every chunk to count its messages")


def by_index(reader: Reader | McapReader | Sqlite3Reader, topics: Topics) -> Records:
    """Those connections' messages, in the order of their recording."""
    if isinstance(reader, Reader):
        yield from _ros1_by_index(reader, topics)
    elif isinstance(reader, McapReader):
        yield from _mcap_by_index(reader, topics)
    else:
        for link, recorded, data in reader.messages(
            [link for link in reader.connections if link.id in topics]
        ):
            yield Record(recorded, *topics[link.id], data)


def _ros1_by_index(reader: Reader, topics: Topics) -> Records:
    position, chunk, broken = -1, io.BytesIO(), dict[int, Exception]()
    assert reader.bio
    for entry in heapq.merge(*(reader.indexes[key] for key in topics)):
        if entry.chunk_pos != position and entry.chunk_pos not in broken:
            try:
                reader.bio.seek(entry.chunk_pos)
                header, length = Header.read(reader.bio), _sane(read_uint32(reader.bio))
                position, chunk = entry.chunk_pos, _ros1_chunk(header, read_bytes(reader.bio, length))
            except Exception as error:
                broken[entry.chunk_pos] = error.with_traceback(None)
        if entry.chunk_pos in broken:
            yield broken[entry.chunk_pos]
            continue
        try:
            chunk.seek(entry.offset)
            while (header := Header.read(chunk)).get_uint8("op") == RecordType.CONNECTION:
                chunk.seek(read_uint32(chunk), io.SEEK_CUR)
            yield Record(
                entry.time, *topics[header.get_uint32("conn")], read_bytes(chunk, read_uint32(chunk))
            )
        except Exception as error:
            yield error


def _ros1_chunk(header: Header, data: bytes) -> io.BytesIO:
    return io.BytesIO(unpack(data, header.get_string("compression"), _sane(header.get_uint32("size"))))


def _mcap_by_index(reader: McapReader, topics: Topics) -> Records:
    """Chunks may overlap in time, so a message waits until no later chunk can start before it."""
    assert reader.bio
    if not reader.chunks:
        reader.bio.seek(0)
        yield from mcap(reader.bio)
    waiting: list[tuple[int, int, Record]] = []
    order = itertools.count()  # Under simulated time, many messages share a time.
    for chunk in sorted(reader.chunks, key=lambda chunk: chunk.message_start_time):
        while waiting and waiting[0][0] <= chunk.message_start_time:
            yield heapq.heappop(waiting)[2]
        if not chunk.channel_count or any(map(chunk.channel_count.get, topics)):
            for record in _mcap_chunk_at(reader.bio, chunk, topics):
                if isinstance(record, Record):
                    heapq.heappush(waiting, (record.nanoseconds, next(order), record))
                else:
                    yield record
    yield from (record for _, _, record in sorted(waiting))


def _mcap_chunk_at(file: BinaryIO, chunk: ChunkInfo, topics: Topics) -> Records:
    left = sum(chunk.channel_count.get(key, 0) for key in topics)
    try:
        file.seek(chunk.chunk_start_offset)
        for code, record in _mcap_records(file, chunk.chunk_start_offset + chunk.chunk_length):
            if code == _MESSAGE and (message := _mcap_message(record, topics)):
                left -= 1
                yield message
    except Exception as error:
        yield from itertools.repeat(error.with_traceback(None), max(left, 1))


def ros1(file: BinaryIO) -> Records:
    topics: Topics = {}
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    file.readline(64)
    for header, data in _ros1_records(file, size):
        if header.get_uint8("op") == RecordType.CONNECTION:
            fields = Header.read(io.BytesIO(struct.pack("<I", len(data)) + data))
            kind = normalize_msgtype(fields.get_string("type"))
            topics[header.get_uint32("conn")] = header.get_string("topic"), kind
        elif header.get_uint8("op") == RecordType.MSGDATA:
            yield Record(header.get_time("time"), *topics[header.get_uint32("conn")], data)


def _ros1_records(stream: BinaryIO, size: int, nested: bool = False) -> Iterator[tuple[Header, bytes]]:
    while stream.tell() < size:
        header, length = Header.read(stream), _sane(read_uint32(stream))
        if nested or header.get_uint8("op") != RecordType.CHUNK:
            yield header, read_bytes(stream, length)
        elif header.get_string("compression") != "none":  # a plain chunk's records just follow
            chunk = _ros1_chunk(header, read_bytes(stream, length))
            yield from _ros1_records(chunk, len(chunk.getvalue()), nested=True)


def mcap(file: BinaryIO) -> Records:
    kinds: dict[int, str] = {}
    topics: Topics = {}
    size = file.seek(0, io.SEEK_END)
    file.seek(8)
    for code, record in _mcap_records(file, size):
        if code == _SCHEMA:
            (key,) = struct.unpack("<H", record.read(2))
            kinds[key] = read_string(record)
        elif code == _CHANNEL:
            key, schema = struct.unpack("<HH", record.read(4))
            topics[key] = read_string(record), kinds.get(schema, "")
        elif code == _MESSAGE:
            yield _mcap_message(record, topics) or ValueError("its channel is not declared")
        elif code == _DATA_END:
            return


def _mcap_message(record: BinaryIO, topics: Topics) -> Record | None:
    key, _, recorded, _ = struct.unpack("<HIQQ", record.read(22))
    return Record(recorded, *topics[key], record.read()) if key in topics else None


def _mcap_records(stream: BinaryIO, size: int, nested: bool = False) -> Iterator[tuple[int, BinaryIO]]:
    while stream.tell() < size:
        code, length = struct.unpack("<BQ", read_exact(stream, 9))
        if not code:
            raise ValueError("a record has no type")
        if nested or code != _CHUNK:
            yield code, io.BytesIO(read_exact(stream, _sane(length)))
            continue
        _, _, unpacked, checksum = struct.unpack("<QQQI", read_exact(stream, 28))
        packing, (packed,) = read_string(stream), struct.unpack("<Q", read_exact(stream, 8))
        if packing:  # a plain chunk's records just follow
            chunk = unpack(read_exact(stream, _sane(packed)), packing, _sane(unpacked))
            if checksum and zlib.crc32(chunk) != checksum:
                raise ValueError("its chunk's checksum is wrong")
            yield from _mcap_records(io.BytesIO(chunk), len(chunk), nested=True)


def sqlite(file: BinaryIO) -> Records:
    address = Path(file.name).resolve().as_uri() + "?immutable=1"
    with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
        # This makes SQLite accept a file that is shorter than its header says. Nothing is written.
        database.execute("PRAGMA writable_schema = ON")
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        for key, recorded, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
            yield Record(recorded, topics[key][0], topics[key][1], data)
            file.seek(len(data), io.SEEK_CUR)  # for showing progress


def _sane(length: int) -> int:
    if length > MAX_CHUNK_BYTES:
        raise PastLimit(f"it claims {length:,} bytes, over the limit of {MAX_CHUNK_BYTES >> 20} MiB")
    return length
