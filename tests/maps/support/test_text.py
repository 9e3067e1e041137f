import pytest
from hypothesis import given
from hypothesis import strategies as st

from maps.support.text import quoted, read_lines, read_text
from piloc.errors import InputError

TEXT = "café = 1\n\n€ 2\n"
WIDE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"), [("", "cp1252"), *((m, e) for m in ("", "\ufeff") for e in WIDE)]
)
def test_every_way_of_saving_reads_the_same(tmp_path, mark, encoding, ending):
    path = tmp_path / "é.txt"
    path.write_bytes((mark + TEXT.replace("\n", ending)).encode(encoding))
    assert read_text(path, 100) == TEXT
    assert list(read_lines(path)) == TEXT.splitlines(keepends=True)


@given(st.binary(max_size=60))
def test_streaming_agrees_with_reading_whole(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_bytes(data + b"end.")
    assert "".join(read_lines(path)) == read_text(path, 100)


def test_limits_are_exact(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("abc\nabcd\n")
    assert read_text(path, 9) == "".join(read_lines(path, 4))
    with pytest.raises(InputError, match="limit of 8 bytes"):
        read_text(path, 8)
    with pytest.raises(InputError, match="line 2: longer than the limit"):
        list(read_lines(path, 3))


@pytest.mark.parametrize(
    ("name", "words"), [("absent", "no such file"), (".", "folder"), ("x" * 300, "cannot be")]
)
def test_bad_paths_are_explained(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / name, 10)


def test_quoted_text_is_short_and_harmless():
    assert quoted("\x1b[2J" + "a" * 99, 6) == "'\\x1b[2Jaa...'"
