"""The settings of the landmark filters."""

import math
from typing import Annotated, Literal

from estimator.settings import Section, about

Method = Literal["grid", "ekf", "mcl", "fastslam1", "fastslam2"]
Association = Literal["known", "ml", "sampled"]
MAX_PARTICLES = 100_000


class LandmarkSettings(Section, frozen=True):
    method: Annotated[Method, about("The landmark filter; grid uses none, and matches walls")] = "grid"
    association: (
        Annotated[
            Association,
            about("By id, by maximum likelihood or by sampling; unset, known if there are ids, or else ml"),
        ]
        | None
    ) = None
    particles: (
        Annotated[int, about("Particles; unset, 500 for MCL and 100 for FastSLAM", ge=1, le=MAX_PARTICLES)]
        | None
    ) = None

    drift_per_metre: Annotated[
        float, about("σvv: error in distance after controls drive 1 m", "m", ge=0, le=10)
    ] = 0.13
    drift_per_turn: Annotated[
        float, about("σvω: error in distance after they turn 1 rad", "m", ge=0, le=10)
    ] = 0.05
    turn_per_metre: Annotated[
        float, about("σωv: error in heading after they drive 1 m", "rad", ge=0, le=10)
    ] = 0.13
    turn_per_turn: Annotated[
        float, about("σωω: error in heading after they turn 1 rad", "rad", ge=0, le=10)
    ] = 0.2

    range_sigma: Annotated[float, about("Spread of a near sighting's range", "m", ge=1e-4, le=100)] = 0.1
    range_sigma_per_metre: Annotated[float, about("How that spread grows with range", "m/m", ge=0, le=1)] = (
        0.01
    )
    bearing_sigma: Annotated[float, about("Spread of a sighting's bearing", "rad", ge=1e-5, le=1)] = 0.03
    gate: Annotated[
        float, about("A sighting further than this from its landmark is an outlier", "σ", ge=1, le=100)
    ] = 3.5
    field_of_view: Annotated[
        float, about("The angle, centred ahead of the sensor, in which it sees", "rad", gt=0, le=7)
    ] = round(math.tau, 4)
    reach: Annotated[float, about("How far it can be relied on to see a landmark", "m", gt=0, le=1000)] = 8.0

    @property
    def particle_count(self) -> int:
        return self.particles or (500 if self.method == "mcl" else 100)

    @property
    def builds_map(self) -> bool:
        return self.method in ("fastslam1", "fastslam2")

    @property
    def trusts_ids(self) -> bool:
        """Whether a sighting that has an id is taken at its word."""
        return self.association in (None, "known")
