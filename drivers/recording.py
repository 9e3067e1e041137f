"""piloc's own log: an append-only file of readings, which is whole up to wherever it was cut off."""

from __future__ import annotations

import io
import os
import re
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Self

from drivers.recording_format import FRAME, HEADER, MAGIC, MAX_RECORD_BYTES, VERSION, decode, encode
from drivers.skipped import Skipped
from estimator.readings import Reading, Scan
from maps.support.atomic import part_file, sync_folder
from maps.support.text import PathLike
from piloc.errors import InputError

SUFFIX = ".piloc"
_EARLY_READINGS = 256
_LIKELY_START = re.compile(rb"(?=..[\0-\x10]\0....[OS])", re.DOTALL)
_MAX_TRIES = 200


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
    """Checks the header at once, and then yields the readings that are whole."""
    header = _take(stream, HEADER.size)
    if len(header) < HEADER.size:
        raise _no_scan(name)
    if (version := HEADER.unpack(header)[1]) != VERSION:
        raise InputError(
            f"{name}: a recording of version {version}, but this piloc reads version {VERSION}; upgrade piloc"
        )
    return _readings(stream, name, warnings)


def _readings(stream: io.BufferedIOBase, name: str, warnings: list[str]) -> Iterator[Reading]:
    records, skipped, scans = _Records(stream), Skipped(name, "records"), 0
    while not records.at_end:
        offset = records.offset
        try:
            reading = decode(records.take())
        except (EOFError, ValueError) as error:
            if records.offset > offset or records.skip_damage():
                skipped.add(f"byte {offset:,}: {error}")
                continue
            fault = "cut off" if isinstance(error, EOFError) else "damaged"
            warnings.append(f"{name}: {fault} at byte {offset:,}, after {scans:,} scans; used up to there")
            break
        skipped.good += 1
        if reading is not None:
            scans += isinstance(reading, Scan)
            yield reading
    if not scans:
        raise _no_scan(name)
    skipped.finish(warnings)


class _Records:
    def __init__(self, stream: io.BufferedIOBase) -> None:
        self.offset = HEADER.size
        self._stream, self._ahead, self._cut = stream, bytearray(), False

    @property
    def at_end(self) -> bool:
        return not (self._has(1) or self._cut)

    def take(self) -> bytes:
        record = self._whole(0)
        self._drop(FRAME.size + len(record))
        return record

    def skip_damage(self) -> bool:
        """Moves on to the next whole record, if there is one within two of the largest."""
        self._has(2 * MAX_RECORD_BYTES)
        starts = [found.start() for found in islice(_LIKELY_START.finditer(self._ahead, 1), _MAX_TRIES)]
        for start in starts:
            with suppress(EOFError, ValueError):
                self._whole(start)
                self._drop(start)
                return True
        return False

    def _whole(self, start: int) -> bytes:
        if not self._has(start + FRAME.size):
            raise EOFError("it is cut off")
        length, checksum = FRAME.unpack_from(self._ahead, start)
        # A power cut can leave zeros, and the checksum of nothing is zero too.
        if not 0 < length <= MAX_RECORD_BYTES:
            raise ValueError("no record has this length")
        if not self._has(end := start + FRAME.size + length):
            raise EOFError("it runs past the end")
        if zlib.crc32(record := bytes(self._ahead[end - length : end])) != checksum:
            raise ValueError("its checksum is wrong")
        return record

    def _has(self, count: int) -> bool:
        try:
            while len(self._ahead) < count and not self._cut:
                if not (data := self._stream.read1()):
                    break
                self._ahead += data
        except EOFError:  # of the compressed data
            self._cut = True
        return len(self._ahead) >= count

    def _drop(self, count: int) -> None:
        del self._ahead[:count]
        self.offset += count


def _take(stream: io.BufferedIOBase, count: int) -> bytes:
    try:
        return stream.read(count)
    except EOFError:
        return b""


def _no_scan(name: str) -> InputError:
    return InputError(f"{name}: cut off or damaged before its first scan; copy the file again")
