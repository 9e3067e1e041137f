"""Reads a bag from its start, for when its index is lost, which rosbags' own readers refuse.

Each function yields (topic, type, nanoseconds, bytes, share read), and raises on reaching the damage.
"""

from __future__ import annotations

import io
import sqlite3
import struct
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag1.reader import Header, RecordType, decompressors, read_bytes, read_uint32
from rosbags.rosbag2.storage_mcap import decompress, read_exact, read_string
from rosbags.typesys.msg import normalize_msgtype

Record = tuple[str, str, int, bytes, float]
Records = Generator[Record, None, None]

_LARGEST_RECORD = 256 << 20  # bytes; a damaged length must not exhaust the memory
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15


def ros1(path: Path) -> Records:
    topics: dict[int, tuple[str, str]] = {}
    size = path.stat().st_size
    with path.open("rb") as file:
        file.readline(64)
        for header, data in _ros1_records(file, size):
            if header.get_uint8("op") == RecordType.CONNECTION:
                fields = Header.read(io.BytesIO(struct.pack("<I", len(data)) + data))
                kind = normalize_msgtype(fields.get_string("type"))
                topics[header.get_uint32("conn")] = header.get_string("topic"), kind
            elif header.get_uint8("op") == RecordType.MSGDATA:
                yield *topics[header.get_uint32("conn")], header.get_time("time"), data, file.tell() / size


def _ros1_records(stream: BinaryIO, size: int) -> Iterator[tuple[Header, bytes]]:
    while stream.tell() < size:
        header, length = Header.read(stream), _sane(read_uint32(stream))
        if header.get_uint8("op") != RecordType.CHUNK:
            yield header, read_bytes(stream, length)
        elif (packing := header.get_string("compression")) != "none":  # a plain chunk's records just follow
            chunk = decompressors[packing](read_bytes(stream, length))
            yield from _ros1_records(io.BytesIO(chunk), len(chunk))


def mcap(path: Path) -> Records:
    kinds: dict[int, str] = {}
    topics: dict[int, tuple[str, str]] = {}
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(8)
        for code, record in _mcap_records(file, size):
            if code == _SCHEMA:
                (key,) = struct.unpack("<H", record.read(2))
                kinds[key] = read_string(record)
            elif code == _CHANNEL:
                key, schema = struct.unpack("<HH", record.read(4))
                topics[key] = read_string(record), kinds.get(schema, "")
            elif code == _MESSAGE:
                key, _, recorded, _ = struct.unpack("<HIQQ", record.read(22))
                yield *topics[key], recorded, record.read(), file.tell() / size
            elif code == _DATA_END:
                return


def _mcap_records(stream: BinaryIO, size: int) -> Iterator[tuple[int, BinaryIO]]:
    while stream.tell() < size:
        code, length = struct.unpack("<BQ", read_exact(stream, 9))
        if code != _CHUNK:
            yield code, io.BytesIO(read_exact(stream, _sane(length)))
            continue
        _, _, unpacked, checksum = struct.unpack("<QQQI", read_exact(stream, 28))
        packing, (packed,) = read_string(stream), struct.unpack("<Q", read_exact(stream, 8))
        if packing:  # a plain chunk's records just follow
            chunk = decompress(read_exact(stream, _sane(packed)), packing, _sane(unpacked), checksum)
            yield from _mcap_records(io.BytesIO(chunk), len(chunk))


def sqlite(path: Path) -> Records:
    size, done = path.stat().st_size, 0
    address = path.resolve().as_uri() + "?immutable=1"
    with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
        # This makes SQLite accept a file that is shorter than its header says. Nothing is written.
        database.execute("PRAGMA writable_schema = ON")
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        for key, recorded, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
            done += len(data)
            yield topics[key][0], topics[key][1], recorded, data, done / size


def _sane(length: int) -> int:
    if length > _LARGEST_RECORD:
        raise ValueError(f"a record claims {length:,} bytes")
    return length
