"""Keeps a command from writing over what it reads."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from maps.errors import InputError


def refuse_to_overwrite(option: str, outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    """`option` is what the user wrote, such as `--out poses.csv`. Links are seen through."""
    for output, source in itertools.product(outputs, inputs):
        with suppress(OSError):  # Whoever opens a file that is missing or forbidden says so.
            if source and output.samefile(source):
                raise InputError(f"{option} would overwrite the input {source}; choose another name")
