"""Text files as people save them: any Unicode encoding or Windows' own, and any line ending."""

from __future__ import annotations

import codecs
import io
import os
from collections.abc import Generator, Iterator
from pathlib import Path

from piloc.errors import InputError

PathLike = str | os.PathLike[str]

MAX_LINE_CHARS = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OR_CP1252 = "piloc.cp1252"


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_CP1252, _decode_as_cp1252)


def open_input(path: PathLike) -> io.BufferedReader:
    """Opens a file that the user named, for reading bytes."""
    try:
        return Path(path).open("rb")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file in it") from None
    except PermissionError:
        raise InputError(f"{path}: not allowed to read it; check its owner and permissions") from None
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def unreadable(path: PathLike, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read ({cause}); check the name, or copy the file again")


def read_text(path: PathLike, limit_bytes: int) -> str:
    """The whole of a small file, with every line ending as \\n."""
    with open_input(path) as file:
        try:
            data = file.read(limit_bytes + 1)
        except OSError as error:
            raise unreadable(path, error) from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes:,} bytes; is it the right file?")
    return decode(data)


def read_lines(path: PathLike, limit_chars: int = MAX_LINE_CHARS) -> Generator[str, None, None]:
    """The lines of a file of any size, one at a time. See `stream_lines`."""
    with open_input(path) as file:
        try:
            yield from stream_lines(file, file.peek(4), path, limit_chars)
        except OSError as error:
            raise unreadable(path, error) from None


def stream_lines(
    stream: io.BufferedIOBase, head: bytes, name: PathLike, limit_chars: int = MAX_LINE_CHARS
) -> Iterator[str]:
    """The lines of a stream that starts with `head`. Each ends with \\n, unless it was cut off."""
    encoding, errors = _encoding(head)
    with io.TextIOWrapper(stream, encoding, errors) as text:  # type: ignore[type-var]
        number = 0
        while line := text.readline(limit_chars + 1):
            number += 1
            if len(line) > limit_chars and line[-1] != "\n":
                raise InputError(
                    f"{name}, line {number}: longer than the limit of {limit_chars:,} characters; "
                    "is it the right file?"
                )
            yield line


def decode(data: bytes) -> str:
    return data.decode(*_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")


def codec_of(data: bytes) -> str:
    """The codec that gives exactly these bytes back, with any byte-order mark kept as a character."""
    encoding, _ = _encoding(data)
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be")
    return encoding.removesuffix("-sig")


def quoted(text: str, limit: int = 40) -> str:
    """A piece of a user's file, made short and harmless for a message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def _encoding(head: bytes) -> tuple[str, str]:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, "replace"
    # With no mark, the zero bytes of the first characters reveal a wide encoding.
    match [byte == 0 for byte in head[:4]]:
        case [False, True, True, True]:
            return "utf-32-le", "replace"
        case [True, True, True, False]:
            return "utf-32-be", "replace"
        case [False, True, *_]:
            return "utf-16-le", "replace"
        case [True, False, *_]:
            return "utf-16-be", "replace"
    return "utf-8-sig", _OR_CP1252
