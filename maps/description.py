"""The YAML half of a map_server map: where the image lies, and what its greys mean."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np
import yaml
from numpy.typing import NDArray

from maps.grid import FREE, OCCUPIED, UNKNOWN
from maps.support.text import PathLike, quoted, read_text
from piloc.errors import InputError

MAX_YAML_BYTES = 64 * 1024
MAX_YAML_DEPTH = 16
UNKNOWN_GREY = 205
_EXAMPLES = {
    "image": "map.pgm",
    "resolution": "0.05",
    "origin": "[-10.0, -5.0, 0.0]",
    "mode": "trinary",
    "negate": "0",
    "occupied_thresh": "0.65",
    "free_thresh": "0.196",
}
_REQUIRED = ("image", "resolution", "origin")
_FLAGS = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


@dataclass(frozen=True)
class Description:
    image: str
    resolution: float
    origin: tuple[float, float, float]
    mode: str = "trinary"
    negate: bool = False
    occupied_thresh: float = 0.65
    free_thresh: float = 0.196

    def classify(self, grey: NDArray[np.float64]) -> NDArray[np.int8]:
        """The cells that greys from 0 to 255 stand for."""
        occupancy = grey / 100 if self.mode == "raw" else (grey if self.negate else 255 - grey) / 255
        cells = np.full(grey.shape, UNKNOWN, np.int8)
        cells[occupancy < self.free_thresh] = FREE
        cells[occupancy > self.occupied_thresh] = OCCUPIED
        if self.mode == "raw":
            cells[grey > 100] = UNKNOWN
        elif self.mode == "trinary" and not self.negate:
            # Some savers write a free_thresh of 0.25, which would turn their own unknown grey into floor.
            cells[grey == UNKNOWN_GREY] = UNKNOWN
        return cells

    def to_yaml(self) -> bytes:
        if not is_plain(self.image):
            raise InputError(
                f"{quoted(self.image)} cannot name a map's image; leave out the control character"
            )
        fields = vars(self) | {"origin": list(self.origin), "negate": int(self.negate)}
        text = yaml.safe_dump(fields, sort_keys=False, default_flow_style=None, allow_unicode=True, width=999)
        return text.encode()


def is_plain(text: str) -> bool:
    """Not blank, and with no control character. Any kind of space may be in a file's name."""
    return bool(text.strip()) and not any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in text)


def read_description(path: PathLike) -> Description:
    fields = _Fields(path)
    occupied = fields.number("occupied_thresh", 0, 1)
    return Description(
        image=fields.text("image"),
        resolution=fields.number("resolution", 1e-4, 100),
        origin=fields.origin(),
        mode=fields.choice("mode", ["trinary", "scale", "raw"]),
        negate=_FLAGS[fields.choice("negate", list(_FLAGS))],
        occupied_thresh=occupied,
        free_thresh=fields.number("free_thresh", 0, occupied),
    )


class _Fields:
    """The top level of the YAML, kept as nodes: they know their lines, and leave aliases unexpanded."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._nodes: dict[str, yaml.Node] = {}
        for name, node in _parse(path).value:
            key = name.value.strip().lower() if isinstance(name, yaml.ScalarNode) else ""
            if key in _EXAMPLES and key in self._nodes:
                raise InputError(f"{path}, line {name.start_mark.line + 1}: {key} is given twice; keep one")
            self._nodes[key] = node
        for key in _EXAMPLES:
            if key not in self._nodes:
                self._check_absent(key)

    def text(self, key: str) -> str:
        node = self._nodes.get(key)
        if node is None:
            return _EXAMPLES[key]
        if not isinstance(node, yaml.ScalarNode) or not is_plain(node.value):
            raise self._wrong(key, "must be one plain value")
        return str(node.value if key == "image" else node.value.strip())

    def choice(self, key: str, choices: list[str]) -> str:
        if (word := self.text(key).lower()) not in choices:
            raise self._wrong(key, f"must be one of {', '.join(choices)}, not {quoted(word)}")
        return word

    def number(self, key: str, low: float, high: float) -> float:
        text = self.text(key)
        value = _number(text)
        if value is None or not low <= value <= high:
            raise self._wrong(key, f"must be a number from {low:g} to {high:g}, not {quoted(text)}")
        return value

    def origin(self) -> tuple[float, float, float]:
        node = self._nodes["origin"]
        items = node.value if isinstance(node, yaml.SequenceNode) else []
        match [_number(item.value) if isinstance(item, yaml.ScalarNode) else None for item in items]:
            case [float(x), float(y), float(yaw)] if abs(x) < 1e9 and abs(y) < 1e9 and not math.isinf(yaw):
                return x, y, 0.0 if math.isnan(yaw) else yaw
        raise self._wrong("origin", "must be three numbers with decimal points: x, y and yaw")

    def _check_absent(self, key: str) -> None:
        # Other tools add keys of their own, so only a likely misspelling of a missing key is an error.
        if unknown := [name for name in self._nodes if name not in _EXAMPLES]:
            from difflib import get_close_matches

            for name in get_close_matches(key, unknown, 1, 0.85):
                line = self._nodes[name].start_mark.line + 1
                raise InputError(
                    f"{self._path}, line {line}: unknown key {quoted(name)}; did you mean {key}?"
                )
        if key in _REQUIRED:
            raise InputError(f"{self._path}: {key} is missing; add a line such as '{key}: {_EXAMPLES[key]}'")

    def _wrong(self, key: str, problem: str) -> InputError:
        line = f", line {self._nodes[key].start_mark.line + 1}" if key in self._nodes else ""
        return InputError(f"{self._path}{line}: {key} {problem}; for example, '{key}: {_EXAMPLES[key]}'")


def _parse(path: PathLike) -> yaml.MappingNode:
    # map_server's parser takes a tab after a colon, and web pages leave a no-break space there.
    text = read_text(path, MAX_YAML_BYTES).replace("\t", " ")
    text = re.sub(r"(?m)^(\W*\w+\W?:)\xa0", r"\1 ", text)
    text = re.sub(r'(?mi)^(\W*image\W?: *)("[^"\n]*\\[^"\n]*")(?= *(#|$))', _with_backslashes, text)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_YAML_DEPTH:
                raise InputError(f"{path}: nested past the limit of {MAX_YAML_DEPTH} levels; is it a map?")
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{line}: not valid YAML ({error.problem}); write 'key: value' lines"
        ) from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, OverflowError):
        root = None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path}: not a map; give a YAML file with image, resolution and origin")
    return root


def _with_backslashes(line: re.Match[str]) -> str:
    """In double quotes, the backslashes of a Windows path would be taken for escapes."""
    with suppress(yaml.YAMLError, ValueError, OverflowError):
        if is_plain(yaml.load(line[2], yaml.BaseLoader)) and not re.match(r'"\w:\\[^\\]', line[2]):
            return line[0]
    return line[1] + line[2].replace("\\", "\\\\")


def _number(text: str) -> float | None:
    try:
        return float(text.lower().replace(".nan", "nan").replace(",", "."))
    except ValueError:
        return None


def find_image(description: Path, name: str) -> Path:
    """The image as named, or else by that name beside the YAML: maps often come from another computer."""
    for folder in (description.parent, description.resolve().parent):
        for place in (name, name.strip(), name.replace("\\", "/"), PureWindowsPath(name).name):
            if os.path.isfile(folder / place):  # noqa: PTH113
                return folder / place
    raise InputError(
        f"{description}: cannot find its image, {quoted(name, 200)}; "
        "put that file beside the YAML, or correct the 'image' line"
    )
