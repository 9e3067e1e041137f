"""Recorded readings. A log's format and compression are found from its content, and it is streamed."""

from __future__ import annotations

import io
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Self

from drivers.bags.files import METADATA_MAGIC, ZSTD_MAGIC, bag_format, parts_of
from drivers.bags.topics import Topics
from drivers.carmen import CarmenReader, not_a_log
from drivers.extras import how_to_install
from drivers.mistakes import checked
from drivers.recording import is_recording, read_recording
from estimator.readings import Reading
from maps.support.text import PathLike, decode, open_input, stream_lines, unreadable
from piloc.errors import InputError

if TYPE_CHECKING:
    from drivers.bags.reader import BagReader

_HEAD_BYTES = 64


class Log:
    """An open log, which yields its readings once: in file order, or a bag's in the order of their stamps.

    `warnings` is complete when iteration ends. A log that is mostly malformed raises InputError by then.
    """

    def __init__(self, path: PathLike, topics: Topics | None = None) -> None:
        self.name = os.fspath(path)
        self.warnings: list[str] = []
        self._finished = False
        self._topics = topics or Topics()
        self._bag: BagReader | None = None
        self._parts = parts_of(Path(path)) if os.path.isdir(path) else [Path(path)]  # noqa: PTH112 - never raises
        with ExitStack() as resources:
            self._file = resources.enter_context(open_input(self._parts[0]))
            self._size = os.fstat(self._file.fileno()).st_size if self._file.seekable() else 0
            self._progress = 0.0
            self.compression, stream, head = self._unpack(resources)
            self.format, reader = self._reader(stream, head)
            self._readings = self._read(reader)
            self._resources = resources.pop_all()

    @property
    def progress(self) -> float:
        """How much of the file has been read, from 0 to 1. A pipe stays at 0 until it ends."""
        if self._finished:
            return 1.0
        if self._bag:
            return self._bag.progress
        if self._size and not self._file.closed:
            self._progress = min(self._file.tell() / self._size, 1.0)
        return self._progress

    def __iter__(self) -> Iterator[Reading]:
        return self._readings

    def close(self) -> None:
        if self._bag:
            self._bag.close()
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _unpack(self, resources: ExitStack) -> tuple[str, io.BufferedIOBase, bytes]:
        """The kind of compression, the stream without it, and that stream's first bytes."""
        try:
            head = self._file.peek(_HEAD_BYTES)[:_HEAD_BYTES]
            if head.startswith(b"\x1f\x8b"):
                from gzip import GzipFile

                gz = resources.enter_context(GzipFile(fileobj=self._file))
                return "gz", gz, gz.peek(_HEAD_BYTES)[:_HEAD_BYTES]
            if head.startswith(b"BZh"):
                from bz2 import BZ2File

                bz2 = resources.enter_context(BZ2File(self._file))
                return "bz2", bz2, bz2.peek(_HEAD_BYTES)[:_HEAD_BYTES]
            if head.startswith(ZSTD_MAGIC):
                return "zstd", self._file, head
        except EOFError:
            raise InputError(f"{self.name}: cut off before its first scan; copy the file again") from None
        except (OSError, zlib.error) as error:
            raise unreadable(self.name, error) from None
        return "none", self._file, head

    def _reader(self, stream: io.BufferedIOBase, head: bytes) -> tuple[str, Iterable[Reading]]:
        if is_recording(head):
            return "piloc recording", read_recording(stream, self.name, self.warnings)
        if head.startswith(METADATA_MAGIC):
            raise InputError(f"{self.name}: this only describes a ROS 2 bag; name the folder that holds it")
        if bag_format(head) or head.startswith(ZSTD_MAGIC):
            self._bag = self._open_bag()
            return self._bag.format, self._bag
        if "\0" in decode(head):
            raise not_a_log(self.name)
        return "CARMEN", CarmenReader(self._lines(stream, head), self.name, self.warnings)

    def _open_bag(self) -> BagReader:
        if not self._size:
            raise InputError(f"{self.name}: a bag cannot be read from a pipe; name its file")
        try:
            from drivers.bags.reader import BagReader
        except ImportError as error:
            raise InputError(
                f"{self.name}: reading a ROS bag needs the rosbags package ({error}); "
                + how_to_install("bags")
            ) from None
        return BagReader(self._parts, self.name, self._topics, self.warnings)

    def _lines(self, stream: io.BufferedIOBase, head: bytes) -> Iterator[str]:
        try:
            yield from stream_lines(stream, head, self.name)
        except EOFError:
            self.warnings.append(f"{self.name}: the compressed data is cut off; used up to there")

    def _read(self, reader: Iterable[Reading]) -> Iterator[Reading]:
        try:
            yield from checked(reader, self.name, self.warnings)
        except (OSError, zlib.error) as error:
            raise unreadable(self.name, error) from None
        self._finished = True


def open_log(path: PathLike, topics: Topics | None = None) -> Log:
    """Opens a log, for use in a `with` block. A file that is not a log is refused here, before any work."""
    return Log(path, topics)
