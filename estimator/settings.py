"""The localizer's settings. Each has a unit, a default, bounds and a line of meaning."""

from typing import Annotated, Any, Literal

import msgspec


def about(meaning: str, unit: str = "", **bounds: Any) -> msgspec.Meta:
    """Describes a setting, for validation and for the reference. Bounds are `msgspec.Meta`'s."""
    return msgspec.Meta(description=meaning, extra={"unit": unit}, **bounds)


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One table of the settings file."""


class ParticleSettings(Section, frozen=True):
    min: Annotated[int, about("Fewest particles in use", ge=10, le=1_000_000)] = 200
    max: Annotated[int, about("Most particles in use; memory is sized for these", ge=10, le=1_000_000)] = 2000

    def __post_init__(self) -> None:
        if self.min > self.max:
            raise ValueError(f"min ({self.min}) is above max ({self.max}); lower min or raise max")


class SensorSettings(Section, frozen=True):
    model: Annotated[Literal["beam", "field"], about("Beam model or likelihood field")] = "beam"


class LocalizerSettings(Section, frozen=True):
    particles: ParticleSettings = ParticleSettings()
    sensor: SensorSettings = SensorSettings()
