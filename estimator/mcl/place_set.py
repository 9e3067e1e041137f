"""Finds the first of some poses that is at the same place as another, without comparing every pair."""

from __future__ import annotations

from typing import Generic, TypeVar

from estimator.geometry import SAME_PLACE, Pose, same_place

_Item = TypeVar("_Item")


class PlaceSet(Generic[_Item]):
    def __init__(self) -> None:
        self._strips: dict[float, list[tuple[Pose, _Item]]] = {}

    def add(self, pose: Pose, item: _Item) -> None:
        strip = pose.x // SAME_PLACE[0]
        for near in strip - 1, strip, strip + 1:
            self._strips.setdefault(near, []).append((pose, item))

    def find(self, pose: Pose) -> _Item | None:
        for other, item in self._strips.get(pose.x // SAME_PLACE[0], ()):
            if same_place(pose, other):
                return item
        return None
