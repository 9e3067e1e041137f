"""The image half of a map. Pixels become cells through lookup tables, a strip at a time, to save memory."""

from __future__ import annotations

import io
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from numpy.typing import NDArray

from maps.description import UNKNOWN_GREY
from maps.grid import FREE, OCCUPIED, UNKNOWN
from maps.support.native import address, kernel, start_of
from maps.support.text import open_input
from piloc.errors import InputError

if TYPE_CHECKING:
    from PIL import Image

Cells = NDArray[np.int8]
Classify = Callable[[NDArray[np.float64]], Cells]

SizeCheck = Callable[[Path, int, int], None]

MAX_PIXELS = 100_000_000
MAX_SIDE = 32_000
_STRIP_PIXELS = 1 << 16
_MAX_HEADER_BYTES = 1 << 16
_GAP = rb"(?:\s|#[^\r\n]*+)++"
_PGM_HEADER = re.compile(rb"P([25])%b(\d{1,9})%b(\d{1,9})%b(\d{1,5})(?:#[^\r\n]*+)?\s" % ((_GAP,) * 3))
_SIGNATURE = re.compile(rb"P[1-6][\s#]|\x89PNG|\xff\xd8\xff|BM....\0\0\0\0", re.DOTALL)

_classify_pixels = kernel("maps", "classify_pixels", "pi pi p")


def is_image(head: bytes) -> bool:
    return _SIGNATURE.match(head) is not None


def read_cells(path: Path, classify: Classify, check: SizeCheck) -> Cells:
    """The cells of an image, bottom row first. `classify` says what greys from 0 to 255 mean."""
    with open_input(path) as file:
        try:
            read = _read_pgm if file.peek(2)[:2] in (b"P2", b"P5") else _read_with_pillow
            return read(path, file, classify, check)
        except InputError:
            raise
        except (OSError, EOFError, ValueError, SyntaxError, IndexError, zlib.error) as error:
            raise InputError(f"{path}: the image is cut off or damaged ({error}); copy it again") from None


def write_pgm(file: BinaryIO, cells: Cells) -> None:
    greys = np.full(256, UNKNOWN_GREY, np.uint8)
    greys[[FREE, OCCUPIED]] = 254, 0
    file.write(b"P5\n%d %d\n255\n" % cells.shape[::-1])
    for _, strip in _strips(cells):
        file.write(greys.take(strip.view(np.uint8)).tobytes())


def check_size(path: Path, width: int, height: int) -> None:
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE and width * height <= MAX_PIXELS):
        raise _past_limit(path, f"{width:,} × {height:,} pixels")


def _past_limit(path: Path, size: str) -> InputError:
    return InputError(
        f"{path}: {size} is outside the limit of 1 to {MAX_SIDE:,} a side and {MAX_PIXELS:,} in all; "
        "crop the map, or use a coarser resolution"
    )


def _strip_rows(cells: Cells) -> int:
    return max(1, _STRIP_PIXELS // int(cells.shape[1]))


def _strips(cells: Cells) -> Iterator[tuple[int, Cells]]:
    """Views of a few rows each, with the number of the first, in an image's order: from the top."""
    rows = _strip_rows(cells)
    for top in range(0, len(cells), rows):
        yield top, cells[::-1][top : top + rows]


def _grey_table(white: int, classify: Classify) -> Cells:
    return classify(np.rint(np.arange(white + 1) * (255 / white)))


def _read_pgm(path: Path, file: io.BufferedReader, classify: Classify, check: SizeCheck) -> Cells:
    header = _PGM_HEADER.match(file.read(_MAX_HEADER_BYTES))
    if header is None or not 0 < int(header[4]) < 65536:
        raise ValueError("its header does not give a width, a height and a white level")
    kind, width, height, white = map(int, header.groups())
    check(path, width, height)
    table, cells = _grey_table(white, classify), np.empty((height, width), np.int8)
    file.seek(header.end())
    if kind == 2:
        _fill_from_text(file, table, cells)
        return cells
    pixel = np.dtype("u1" if white < 256 else ">u2")
    # A Windows program may end the header with CRLF, which only the file's length can tell from a pixel.
    if header[0].endswith(b"\r") and path.stat().st_size > header.end() + cells.size * pixel.itemsize:
        file.read(int(file.peek(1)[:1] == b"\n"))
    for _, strip in _strips(cells):
        data = file.read(strip.size * pixel.itemsize)
        if len(data) < strip.size * pixel.itemsize:
            raise EOFError(f"it holds fewer than {width} × {height} pixels")
        strip[:] = table.take(np.frombuffer(data, pixel), mode="clip").reshape(strip.shape)
    return cells


def _fill_from_text(file: BinaryIO, table: Cells, cells: Cells) -> None:
    pixels, filled, rest = cells[::-1].flat, 0, b""
    while filled < cells.size:
        chunk = file.read(_STRIP_PIXELS)
        if not chunk and not rest:
            raise EOFError(f"it holds fewer than {cells.shape[1]} × {cells.shape[0]} pixels")
        text = rest + (chunk or b"\n")
        # A comment or a number that runs to the end of the chunk continues in the next.
        in_comment = text.rfind(b"#") > max(text.rfind(b"\n"), text.rfind(b"\r"))
        words = re.sub(rb"#[^\r\n]*", b" ", text).split()
        rest = b"#" if in_comment else b"" if text[-1:].isspace() else words.pop()
        words = words[: cells.size - filled]
        if len(rest) > 9 or not all(len(word) <= 9 and word.isdigit() for word in words):
            raise ValueError("a pixel is not a whole number")
        pixels[filled : filled + len(words)] = table.take(np.fromiter(map(int, words), int), mode="clip")
        filled += len(words)


def _read_with_pillow(path: Path, file: io.BufferedReader, classify: Classify, check: SizeCheck) -> Cells:
    from PIL import Image, UnidentifiedImageError

    from maps.png_strips import can_stream, strips_of

    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(file, formats=["PNG", "BMP", "PPM", "JPEG"])
    except Image.DecompressionBombError:
        raise _past_limit(path, "its size") from None
    except UnidentifiedImageError:
        raise InputError(
            f"{path}: not a whole PGM, PNG, BMP or JPEG image; save it again as one of those"
        ) from None
    check(path, *image.size)
    cells = np.empty(image.size[::-1], np.int8)
    by_sum = classify(np.arange(3 * 255 + 1) / 3)

    def colour_cells(part: Image.Image) -> Cells:
        opaque = part.mode == "RGB" and "transparency" not in part.info
        pixels = part.tobytes("raw", "RGBX") if opaque else part.convert("RGBA").tobytes()
        found = np.empty(part.size[::-1], np.int8)
        _classify_pixels(
            pixels, found.size, address(by_sum, np.int8, 3 * 255 + 1), not opaque, start_of(found)
        )
        return found

    if image.mode in ("L", "P") and _decode_into(image, cells):
        swatch = image.crop((0, 0, 256, 1))  # a crop keeps the palette and the transparency
        swatch.frombytes(bytes(range(256)))
        table = colour_cells(swatch)[0]
        for _, strip in _strips(cells):
            strip[:] = table.take(strip.view(np.uint8))
        return cells
    if can_stream(image, file):
        parts = strips_of(image, file, _strip_rows(cells))
        for (_, strip), part in zip(_strips(cells), parts, strict=True):
            strip[:] = colour_cells(part)[1:]
        return cells
    deep = _grey_table(65535, classify) if image.mode.startswith("I") else None
    if deep is not None and "transparency" in image.info:
        deep[image.info["transparency"]] = UNKNOWN
    for top, strip in _strips(cells):
        part = image.crop((0, top, image.width, top + len(strip)))
        strip[:] = colour_cells(part) if deep is None else deep.take(np.asarray(part), mode="clip")
    return cells


def _decode_into(image: Image.Image, cells: Cells) -> bool:
    """Has Pillow decode one-byte pixels into `cells`, bottom row first, and returns whether it did.

    That halves the peak memory. A Pillow that prefers storage of its own still loads the image.
    """
    from PIL.Image import frombuffer

    storage = frombuffer(image.mode, image.size, cells.data, "raw", image.mode, 0, -1)  # type: ignore[arg-type]
    image.im = storage.im
    image.load()
    return image.im is storage.im
