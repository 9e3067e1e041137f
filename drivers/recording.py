"""piloc's own log: an append-only file of readings, which is whole up to wherever it was cut off."""

from __future__ import annotations

import io
import os
import zlib
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from drivers.recording_format import FRAME, HEADER, MAGIC, MAX_RECORD_BYTES, VERSION, decode, encode
from estimator.readings import Reading, Scan
from maps.support.atomic import part_file, sync_folder
from maps.support.text import PathLike
from piloc.errors import InputError

SUFFIX = ".piloc"
_EARLY_READINGS = 256


class SizeCapReached(Exception):
    """The reading was not written, because it would have taken the file past its cap."""


class RecordingWriter:
    """For one thread, which blocks while the disk does. Disk faults raise OSError.

    The file appears with its first scan already in it, so none is ever empty, and never in place of another.
    """

    def __init__(self, path: PathLike, max_bytes: int | None = None) -> None:
        self.path = Path(path)
        self.size = 0
        self._max_bytes = max_bytes
        self._file: io.FileIO | None = None
        self._early: deque[bytes] = deque(maxlen=_EARLY_READINGS)

    def add(self, reading: Reading) -> None:
        """Once this returns, the reading survives a crash. `sync` makes it survive a power cut."""
        data = encode(reading)
        if self._file is None:
            if not isinstance(reading, Scan):
                self._early.append(data)
                return
            data = b"".join([HEADER.pack(MAGIC, VERSION), *self._early, data])
        if self._max_bytes is not None and self.size + len(data) > self._max_bytes:
            raise SizeCapReached
        if self._file is None:
            _create(self.path, data)
            self._file = io.FileIO(self.path, "a")
        else:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        self.size += len(data)

    def sync(self) -> None:
        if self._file is not None:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        if self._file is not None and not self._file.closed:
            with self._file:
                self.sync()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _create(path: Path, data: bytes) -> None:
    """Unlike a rename, a link fails when the name is taken."""
    with part_file(path) as (part, file):
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
        try:
            os.link(part, path)
        except OSError:  # a FAT memory stick has no links
            if os.path.lexists(path):
                raise InputError(f"{path} exists already; record under another name") from None
            part.rename(path)
    sync_folder(path.parent)


def is_recording(head: bytes) -> bool:
    return head.startswith(MAGIC)


def read_recording(stream: io.BufferedIOBase, name: str, warnings: list[str]) -> Iterator[Reading]:
    """Checks the header at once, and then yields the readings up to the first that is not whole."""
    header = _take(stream, HEADER.size)
    if len(header) < HEADER.size:
        raise _no_scan(name)
    if (version := HEADER.unpack(header)[1]) != VERSION:
        raise InputError(
            f"{name}: a recording of version {version}, but this piloc reads version {VERSION}; upgrade piloc"
        )
    return _readings(stream, name, warnings)


def _readings(stream: io.BufferedIOBase, name: str, warnings: list[str]) -> Iterator[Reading]:
    scans, offset = 0, HEADER.size
    try:
        while record := _next_record(stream):
            if (reading := decode(record)) is not None:
                scans += isinstance(reading, Scan)
                yield reading
            offset += FRAME.size + len(record)
    except (EOFError, ValueError) as error:
        fault = "cut off" if isinstance(error, EOFError) else "damaged"
        warnings.append(f"{name}: {fault} at byte {offset:,}, after {scans:,} scans; used up to there")
    if not scans:
        raise _no_scan(name)


def _next_record(stream: io.BufferedIOBase) -> bytes | None:
    if not (frame := stream.read(FRAME.size)):
        return None
    if len(frame) < FRAME.size:
        raise EOFError
    length, checksum = FRAME.unpack(frame)
    # A power cut can leave zeros, and the checksum of nothing is zero too.
    if not 0 < length <= MAX_RECORD_BYTES:
        raise ValueError("no record has this length")
    if len(record := stream.read(length)) < length:
        raise EOFError
    if zlib.crc32(record) != checksum:
        raise ValueError("the checksum is wrong")
    return record


def _take(stream: io.BufferedIOBase, count: int) -> bytes:
    try:
        return stream.read(count)
    except EOFError:
        return b""


def _no_scan(name: str) -> InputError:
    return InputError(f"{name}: cut off or damaged before its first scan; copy the file again")
