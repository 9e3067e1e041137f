"""The localizer's settings. Each has a unit, a default, bounds and a line of meaning."""

from typing import Annotated, Any, Literal

import msgspec


def about(meaning: str, unit: str = "", **bounds: Any) -> msgspec.Meta:
    """Describes a setting, for validation and for the reference. Bounds are `msgspec.Meta`'s."""
    return msgspec.Meta(description=meaning, extra={"unit": unit}, **bounds)


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One table of the settings file."""


class ParticleSettings(Section, frozen=True):
    min: Annotated[int, about("Minimum number of particles", ge=10, le=1_000_000)] = 100
    max: Annotated[int, about("Maximum number of particles; sets memory use", ge=10, le=1_000_000)] = 2000
    kld_error: Annotated[float, about("KLD sampling error; less takes more particles", gt=0, le=1)] = 0.05
    resample_below: Annotated[
        float, about("Resample when the effective sample size falls under this share", ge=0, le=1)
    ] = 0.5

    def __post_init__(self) -> None:
        if self.min > self.max:
            raise ValueError(f"min ({self.min}) is above max ({self.max}); lower min or raise max")


_Alpha = Annotated[float, msgspec.Meta(ge=0, le=100)]


class MotionSettings(Section, frozen=True):
    drift_per_metre: Annotated[float, about("Error in distance after driving 1 m", "m", ge=0, le=10)] = 0.13
    drift_per_turn: Annotated[float, about("Error in position after turning 1 rad", "m", ge=0, le=10)] = 0.05
    turn_per_metre: Annotated[float, about("Error in heading after driving 1 m", "rad", ge=0, le=10)] = 0.08
    turn_per_turn: Annotated[float, about("Error in heading after turning 1 rad", "rad", ge=0, le=10)] = 0.1
    alphas: Annotated[
        tuple[_Alpha, _Alpha, _Alpha, _Alpha] | None,
        about("AMCL's alpha1 to alpha4, used in place of the four settings above"),
    ] = None
    avoid_walls: Annotated[bool, about("Draw a particle again if it moves into a wall")] = False


class SensorSettings(Section, frozen=True):
    model: Annotated[Literal["beam", "field"], about("Beam model or likelihood field")] = "beam"
    min_range: Annotated[float, about("Nearer readings are ignored", "m", ge=0, le=100)] = 0.1
    max_range: Annotated[float, about("Farther readings count as nothing in range", "m", ge=0.5, le=200)] = (
        30.0
    )
    beams: Annotated[int, about("Beams used to weight each particle", ge=1, le=720)] = 60
    worth: Annotated[float, about("Independent beams that a scan counts as, for weights", gt=0, le=720)] = 3.0
    sigma_hit: Annotated[float, about("σ of a range around the expected one", "m", ge=0.001, le=10)] = 0.15
    lambda_short: Annotated[float, about("Decay rate of short readings", "1/m", gt=0, le=100)] = 0.3
    z_hit: Annotated[float, about("Share of beams that end on the expected wall", gt=0, le=1)] = 0.4
    z_short: Annotated[float, about("Share that end early, on people or things", ge=0, le=1)] = 0.15
    z_max: Annotated[float, about("Share that return nothing, whatever is there", ge=0, le=1)] = 0.05
    z_rand: Annotated[float, about("Share that are noise", gt=0, le=1)] = 0.4

    def __post_init__(self) -> None:
        if self.min_range >= self.max_range:
            raise ValueError(f"min_range ({self.min_range}) must be below max_range ({self.max_range})")


class MatcherSettings(Section, frozen=True):
    sigma: Annotated[float, about("σ of a near beam's end around its wall", "m", ge=0.001, le=1)] = 0.032
    sigma_per_metre: Annotated[float, about("How that σ grows with range", "m/m", ge=0, le=0.5)] = 0.003
    worth: Annotated[float, about("Independent beams that a scan counts as, in matching", gt=0, le=720)] = (
        130.0
    )


class RecoverySettings(Section, frozen=True):
    source: Annotated[
        Literal["places", "uniform"], about("Where new poses come from: the place index, or all free space")
    ] = "places"
    alpha_slow: Annotated[float, about("Rate of Augmented MCL's slow average", gt=0, le=1)] = 0.01
    alpha_fast: Annotated[float, about("Rate of Augmented MCL's fast average", gt=0, le=1)] = 0.3
    spacing: Annotated[float, about("Distance between indexed places", "m", ge=0.05, le=5)] = 0.25
    max_places: Annotated[
        int, about("Maximum places, at 144 bytes each; a larger map is spaced wider", ge=100, le=10_000_000)
    ] = 100_000
    places_per_scan: Annotated[int, about("Places searched in one step", ge=100, le=10_000_000)] = 20_000

    def __post_init__(self) -> None:
        if self.alpha_slow >= self.alpha_fast:
            raise ValueError(f"alpha_slow ({self.alpha_slow}) must be below alpha_fast ({self.alpha_fast})")


class LocalizerSettings(Section, frozen=True):
    particles: ParticleSettings = ParticleSettings()
    motion: MotionSettings = MotionSettings()
    sensor: SensorSettings = SensorSettings()
    matcher: MatcherSettings = MatcherSettings()
    recovery: RecoverySettings = RecoverySettings()

    @property
    def sweep_is_set(self) -> bool:
        """Whether the user has given the sweep's direction, so that it is not to be learnt."""
        return False

    @property
    def delay_is_set(self) -> bool:
        return False
