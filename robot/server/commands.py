"""The arguments of the commands that clients send."""

from typing import Annotated, Literal

import msgspec

from piloc.framing import TOPICS
from robot.settings.validate import suggestion

MAX_BEAMS = 4096

# Bounds also keep NaN and infinity out.
Number = Annotated[float, msgspec.Meta(ge=-1e9, le=1e9)]
Name = Annotated[str, msgspec.Meta(max_length=255)]


class Request(msgspec.Struct, frozen=True):
    """A command's arguments. Keys that it does not know are ignored."""


class Subscribe(Request, frozen=True):
    topics: list[Name]

    def __post_init__(self) -> None:
        for topic in self.topics:
            if topic not in (*TOPICS, "pose"):
                hint = suggestion(topic, TOPICS) or f"; the topics are {', '.join(TOPICS)}"
                raise ValueError(f"there is no topic {topic!r}{hint}")


class SetPose(Request, frozen=True):
    x: Number
    y: Number
    theta: Number


class LoadMap(Request, frozen=True):
    name: Name
    initial: tuple[Number, Number, Number] | None = None


class NamedMap(Request, frozen=True):
    name: Name


class RenameMap(Request, frozen=True):
    name: Name
    to: Name


class UploadMap(Request, frozen=True):
    """One piece of the image. The last also has the rest."""

    size: Annotated[int, msgspec.Meta(ge=1)]
    offset: Annotated[int, msgspec.Meta(ge=0)]
    data: bytes
    name: Name = ""
    yaml: bytes = b""
    overwrite: bool = False


class Stroke(msgspec.Struct, frozen=True):
    tool: Literal["wall", "erase"]
    width: Annotated[float, msgspec.Meta(ge=0, le=5)]
    points: Annotated[list[tuple[Number, Number]], msgspec.Meta(min_length=1, max_length=1000)]


class EditMap(Request, frozen=True):
    name: Name
    strokes: Annotated[list[Stroke], msgspec.Meta(min_length=1, max_length=200)]


class Check(Request, frozen=True):
    step: Literal["front", "push", "turn"]


class StartMapping(Request, frozen=True):
    extend: bool = False


class SaveMap(Request, frozen=True):
    name: Name
    overwrite: bool = False
    keep_mapping: bool = False
    straighten: bool = False


class Drive(Request, frozen=True):
    v: Number
    omega: Number


class WheelPose(Request, frozen=True):
    x: Number
    y: Number
    theta: Number
    age: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0


class Sweep(Request, frozen=True):
    angles: bytes | list[float | None]
    ranges: bytes | list[float | None]
    age: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0
    duration: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0
    max_range: Annotated[float, msgspec.Meta(gt=0, le=1000)] | None = None
