"""The mapper's settings."""

from typing import Annotated, Literal

from estimator.settings import LocalizerSettings, Section, about


class MappingSettings(Section, frozen=True):
    resolution: Annotated[float, about("The side of a new map's cells", "m", ge=0.01, le=0.5)] = 0.05
    particles: Annotated[int, about("FastSLAM's particles, each with its own grid", ge=1, le=1000)] = 30
    proposal: Annotated[
        Literal["scan", "motion"], about("Draw each step from scan matching, or from the wheels alone")
    ] = "scan"
    key_distance: Annotated[float, about("Keep a keyframe after this distance", "m", gt=0, le=2)] = 0.35
    key_turn: Annotated[float, about("Keep a keyframe after this rotation", "rad", gt=0, le=1.5)] = 0.4
    max_memory: Annotated[
        float, about("Memory limit for the particles' grids, and again for keyframes", "MB", ge=1, le=16_000)
    ] = 128.0
    threads: Annotated[int, about("Cores to spread the particles over; the map is the same", ge=1, le=64)] = 1
    finish: Annotated[bool, about("Close loops with a pose graph before the map is drawn")] = True


class MapperSettings(LocalizerSettings, frozen=True):
    mapping: MappingSettings = MappingSettings()
