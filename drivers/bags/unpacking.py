"""Decompression within stated limits, since a few kilobytes can unpack to gigabytes."""

from __future__ import annotations

import bz2
import gzip
import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import lz4.frame

from drivers.bags.files import ZSTD_MAGIC
from maps.support.text import open_input
from piloc.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_MESSAGE_BYTES = 4 << 20
MAX_CHUNK_BYTES = 128 << 20
_MAX_RATIO, _ALLOWANCE = 200, 32 << 20  # of a whole file's unpacked size to its own, and bytes besides
_BLOCK = 1 << 20
_OPENERS: dict[str, Callable[[IO[bytes]], Any]] = {
    "zstd": zstd.open,
    "lz4": lz4.frame.open,
    "bz2": bz2.open,
    "gz": gzip.open,
}
_MAGIC = {ZSTD_MAGIC: "zstd", b"BZh": "bz2", b"\x1f\x8b": "gz"}


class PastLimit(ValueError):
    """Its message states the limit."""


def unpack(data: bytes, packing: str, limit: int) -> bytes:
    """Raises PastLimit past the limit. Damage raises whatever the decompressor likes."""
    if packing not in ("", "none"):
        whole = io.BytesIO()
        with _OPENERS[packing](io.BytesIO(data)) as stream:
            while whole.tell() <= limit and (block := stream.read(_BLOCK)):
                whole.write(block)
        data = whole.getvalue()
    if len(data) > limit:
        raise PastLimit(f"it unpacks to more than the limit of {limit / 2**20:.3g} MiB")
    return data


def plain_file(file: Path, folder: Callable[[], Path], warnings: list[str]) -> Path:
    """The file itself, or if it is compressed as a whole, a copy that is not. Readers need to seek."""
    with open_input(file) as source:
        head = source.peek(4)
        packing = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
        if packing is None:
            return file
        limit = _ALLOWANCE + _MAX_RATIO * file.stat().st_size
        try:
            with (copy := folder() / file.name).open("wb") as target, _OPENERS[packing](source) as stream:
                while target.tell() <= limit and (block := _read_on(stream, file, warnings)):
                    target.write(block)
        except OSError as error:
            cause = f"cannot be unpacked ({error.strerror})"
            raise InputError(
                f"{file}: {cause}; set TMPDIR to a folder with room, or unpack it first"
            ) from None
    if copy.stat().st_size > limit:
        raise InputError(f"{file}: unpacks to over the limit of {_MAX_RATIO} times its size; unpack it first")
    return copy


def _read_on(stream: Any, file: Path, warnings: list[str]) -> bytes:
    try:
        return bytes(stream.read1(_BLOCK))
    except Exception:  # each decompressor has errors of its own
        warnings.append(
            f"{file}: its compressed data is cut off or damaged, so readings may be lost or wrong"
        )
        return b""
