"""Decodes a colour PNG a strip at a time. Pillow would hold it whole, at four bytes for each pixel."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from PIL import Image

_HEADER = struct.Struct(">12x4s8xB3xB")  # the first chunk's name, the bit depth, and interlacing
_CHUNK = struct.Struct(">I4s")
_SIGNATURE_BYTES, _PIECE_BYTES = 8, 1 << 16


def can_stream(image: Image.Image, file: BinaryIO) -> bool:
    if image.format != "PNG" or image.mode not in ("RGB", "RGBA", "LA") or "transparency" in image.info:
        return False
    file.seek(0)
    return _HEADER.unpack(file.read(_HEADER.size)) == (b"IHDR", 8, 0)


def strips_of(image: Image.Image, file: BinaryIO, rows: int) -> Iterator[Image.Image]:
    """From the top. Each has the row above it, or a black one, and then the next so many rows."""
    (width, height), mode = image.size, image.mode
    above, pieces, inflater = bytes(width * len(mode)), _compressed(file), zlib.decompressobj()
    for top in range(0, height, rows):
        # A row's filter refers to the row above, so that one is given again, unfiltered.
        count, filtered = min(rows, height - top) + 1, bytearray(b"\0" + above)
        while missing := count * (1 + len(above)) - len(filtered):
            piece = inflater.unconsumed_tail or next(pieces, b"")
            filtered += (more := inflater.decompress(piece, missing))
            if not more and (inflater.eof or not piece):
                raise EOFError(f"it holds fewer than {width} × {height} pixels")
        strip = Image.frombytes(mode, (width, count), zlib.compress(filtered, 0), "zip", mode)
        above = strip.crop((0, count - 1, width, count)).tobytes()
        yield strip


def _compressed(file: BinaryIO) -> Iterator[bytes]:
    start = _SIGNATURE_BYTES
    file.seek(start)
    while len(head := file.read(_CHUNK.size)) == _CHUNK.size:
        left, name = _CHUNK.unpack(head)
        start += _CHUNK.size + left + 4  # with its checksum
        while name == b"IDAT" and (piece := file.read(min(left, _PIECE_BYTES))):
            left -= len(piece)
            yield piece
        file.seek(start)
