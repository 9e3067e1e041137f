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
            about("Data association: by id, maximum likelihood or sampling; unset, by id if any, else ml"),
        ]
        | None
    ) = None
    particles: (
        Annotated[int, about("Particles; unset, 1000 for MCL and 100 for FastSLAM", ge=1, le=MAX_PARTICLES)]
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

    range_sigma: Annotated[float, about("σ of a near sighting's range", "m", ge=1e-4, le=100)] = 0.1
    range_sigma_per_metre: Annotated[float, about("How that σ grows with range", "m/m", ge=0, le=1)] = 0.01
    bearing_sigma: Annotated[float, about("σ of a sighting's bearing", "rad", ge=1e-5, le=1)] = 0.03
    range_scale: Annotated[float, about("A folder's ranges are multiplied by this", ge=0.001, le=1000)] = 1.0
    ranges_are_depths: Annotated[
        bool, about("A folder's ranges run along the sensor's axis, as a camera's often do")
    ] = False
    gate: Annotated[
        float, about("A sighting further than this from its landmark is an outlier", "σ", ge=1, le=100)
    ] = 3.5
    field_of_view: Annotated[
        float, about("The sensor's field of view, centred straight ahead", "rad", gt=0, le=7)
    ] = round(math.tau, 4)
    reach: Annotated[float, about("Range within which it reliably sees a landmark", "m", gt=0, le=1000)] = 8.0

    new_landmark: Annotated[
        float,
        about("FastSLAM takes a sighting that fits worse than this for a new landmark", "σ", ge=1, le=30),
    ] = 5.0
    odds_seen: Annotated[
        float, about("Added to a landmark's log-odds of existing when it is seen", gt=0, le=100)
    ] = 1.0
    odds_missed: Annotated[
        float, about("Subtracted when it is missed; below 0 it is removed", ge=0, le=100)
    ] = 0.3
    odds_limit: Annotated[float, about("The upper limit of those log-odds", gt=0, le=10_000)] = 100.0
    max_landmarks: Annotated[int, about("Maximum number of landmarks in a map", ge=1, le=10_000_000)] = (
        100_000
    )

    post_min_width: Annotated[float, about("Minimum width of a post in a scan", "m", ge=0, le=5)] = 0.05
    post_max_width: Annotated[float, about("Maximum width of a post in a scan", "m", gt=0, le=5)] = 0.7
    post_min_beams: Annotated[int, about("Minimum number of beams on a post", ge=1, le=100)] = 2

    def __post_init__(self) -> None:
        if self.post_min_width >= self.post_max_width:
            raise ValueError(
                f"post_min_width ({self.post_min_width}) must be below post_max_width ({self.post_max_width})"
            )

    @property
    def particle_count(self) -> int:
        return self.particles or (1000 if self.method == "mcl" else 100)

    @property
    def builds_map(self) -> bool:
        return self.method in ("fastslam1", "fastslam2")

    @property
    def trusts_ids(self) -> bool:
        """Whether sightings' ids are used for data association."""
        return self.association in (None, "known")
