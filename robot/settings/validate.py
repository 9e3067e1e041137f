"""Checks a user's keys and values against a typed struct, with errors that state what is allowed."""

import difflib
import math
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec import inspect

from maps.support.plausible import degrees_for_radians, smaller_unit
from piloc.errors import InputError

PATH = "path"
"""The unit of a setting that names a file. In a settings file it is relative to that file."""


@dataclass(frozen=True)
class Key:
    name: str
    annotation: Any
    kind: inspect.Type
    default: Any
    meaning: str
    unit: str

    @property
    def is_text(self) -> bool:
        return isinstance(self.kind, inspect.StrType)

    @property
    def allowed(self) -> str:
        return _describe(self.kind)

    def checked(self, value: Any) -> Any:
        if self.name.endswith(".listen") and type(value) is int:
            value = shown(value)
        elif self.name == "bag.scan" and isinstance(value, list) and all(isinstance(v, str) for v in value):
            value = ",".join(value)
        try:
            converted = msgspec.convert(value, self.annotation)
            if _is_finite(converted) or converted == self.default:
                return converted
        except (msgspec.ValidationError, OverflowError):
            pass
        hint = ""
        if isinstance(self.kind, inspect.LiteralType) and isinstance(value, str):
            hint = suggestion(value, map(str, self.kind.values))
        elif isinstance(value, str) and not self.is_text:
            hint = "; write it with no quotes, unit or decimal comma"
        else:
            hint = next((f"; {text}" for text in map(self._unit_mistake, _numbers(value)) if text), "")
        unit = f" ({self.unit})" if self.unit else ""
        raise InputError(f"{self.name} is {shown(value)}, but must be {self.allowed}{unit}{hint}")

    def _unit_mistake(self, value: float) -> str:
        if self.unit.startswith("rad"):
            return degrees_for_radians(value)
        most = getattr(self.kind, "le", None)
        if not (self.unit in ("m", "m/s") and most and most < abs(value) <= 1000 * most):
            return ""
        return smaller_unit(value, self.default or most / 30)


def keys_of(defaults: msgspec.Struct, prefix: str = "") -> dict[str, Key]:
    """Every key by its dotted name, in the order of declaration."""
    keys: dict[str, Key] = {}
    for field in msgspec.structs.fields(defaults):
        name, default = prefix + field.encode_name, getattr(defaults, field.name)
        if isinstance(default, msgspec.Struct):
            keys |= keys_of(default, f"{name}.")
            continue
        kind, meaning, unit = inspect.type_info(field.type), "", ""
        if isinstance(kind, inspect.UnionType) and kind.includes_none and len(kind.types) == 2:
            kind = next(part for part in kind.types if not isinstance(part, inspect.NoneType))
        if isinstance(kind, inspect.Metadata):
            meaning = (kind.extra_json_schema or {}).get("description", "")
            unit = (kind.extra or {}).get("unit", "")
            kind = kind.type
        keys[name] = Key(name, field.type, kind, default, meaning, unit)
    return keys


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The tail of an error message: "; did you mean …?", or nothing if no choice is close."""
    close = difflib.get_close_matches(word[:100].lower(), list(choices), n=1, cutoff=0.7)
    return f"; did you mean {close[0]}?" if close else ""


def shown(value: Any) -> str:
    """A user's value, made short and harmless for a message."""
    try:
        return reprlib.repr(value)
    except ValueError:  # Python will not print an integer of thousands of digits.
        return "huge"


def _numbers(value: Any, depth: int = 2) -> list[float]:
    if isinstance(value, list):
        return [number for part in value for number in _numbers(part, depth - 1)] if depth else []
    return [value] if type(value) in (int, float) and abs(value) < 1e9 else []


def _is_finite(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_finite, value))
    return not isinstance(value, float) or math.isfinite(value)


def _describe(kind: inspect.Type) -> str:
    match kind:
        case inspect.Metadata():
            return _describe(kind.type)
        case inspect.BoolType():
            return "true or false"
        case inspect.StrType():
            return "text"
        case inspect.LiteralType():
            return " or ".join(msgspec.json.encode(value).decode() for value in kind.values)
        case inspect.IntType() | inspect.FloatType():
            noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
            bounds = {"from": kind.ge, "above": kind.gt, "up to": kind.le, "below": kind.lt}
            words = [f"{word} {_number(bound)}" for word, bound in bounds.items() if bound is not None]
            return " ".join([noun, *words])
        case inspect.TupleType():
            return f"a list of {len(kind.item_types)}, each {_describe(kind.item_types[0])}"
        case inspect.CollectionType():
            return f"a list, each {_describe(kind.item_type)}"
        case inspect.UnionType():
            return " or ".join(
                _describe(part) for part in kind.types if not isinstance(part, inspect.NoneType)
            )
    return "a table"


def _number(value: float) -> str:
    return str(int(value)) if value == int(value) else f"{value:g}"
