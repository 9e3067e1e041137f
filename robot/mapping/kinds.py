"""Chooses the kind of map that the settings ask for."""

from robot.mapping.grid_maps import grid_kind
from robot.mapping.interfaces import MapKind
from robot.settings.sections import Settings


def map_kind(settings: Settings) -> MapKind:
    if settings.landmarks.method == "grid":
        return grid_kind(settings)
    from robot.mapping.landmark_maps import landmark_kind

    return landmark_kind(settings)
