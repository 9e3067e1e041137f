import io
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from maps.png_strips import can_stream, strips_of
from tests.maps.oracles import seeds

COLOUR_TYPES = {"RGB": 2, "LA": 4, "RGBA": 6}


def png_of_noise(mode, width, height, seed, piece, rows=None, interlaced=0):
    """Every row has a random filter, and the data comes in chunks of `piece` bytes."""
    rng = np.random.default_rng(seed)
    filtered = rng.integers(0, 256, (rows or height, 1 + width * len(mode)), np.uint8)
    filtered[:, 0] %= 5
    data = zlib.compress(filtered.tobytes())
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, COLOUR_TYPES[mode], 0, 0, interlaced),
        b"tEXta\0b",
    ]
    chunks += [*(b"IDAT" + data[at : at + piece] for at in range(0, len(data), piece)), b"IEND"]
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks
    )
    return io.BytesIO(b"\x89PNG\r\n\x1a\n" + b"".join(framed))


@given(st.sampled_from(list(COLOUR_TYPES)), *[st.integers(1, 20)] * 3, seeds, st.sampled_from([1, 7, 10_000]))
def test_the_strips_are_what_pillow_decodes_whole(mode, width, height, rows, seed, piece):
    image = Image.open(file := png_of_noise(mode, width, height, seed, piece))
    assert can_stream(image, file)
    strips = [np.asarray(strip)[1:] for strip in strips_of(image, file, rows)]
    np.testing.assert_array_equal(np.concatenate(strips), np.asarray(image))


def test_too_few_rows_are_an_error():
    image = Image.open(file := png_of_noise("RGB", 5, 9, 0, 20, rows=8))
    with pytest.raises(EOFError, match="fewer than 5 × 9"):
        list(strips_of(image, file, 4))


def test_an_interlaced_image_is_left_to_pillow():
    file = png_of_noise("RGB", 5, 9, 0, 20, interlaced=1)
    assert not can_stream(Image.open(file), file)
