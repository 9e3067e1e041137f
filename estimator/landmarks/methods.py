"""What every landmark filter can do, and the choice of one by the settings."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from estimator.ekf import Belief
from estimator.geometry import Floats, Pose
from estimator.landmarks.settings import LandmarkSettings
from estimator.readings import Sightings
from maps.landmarks import LandmarkMap


class LandmarkFilter(Protocol):
    def move(self, step: Belief) -> None:
        """Predicts by a step and its covariance, both in the base's frame."""

    def observe(self, sightings: Sightings) -> None:
        """Corrects by one frame, taken where the last step ended."""

    @property
    def belief(self) -> Belief | None:
        """The base's pose, or None until the filter has found one."""

    @property
    def particles(self) -> Floats: ...

    @property
    def landmarks(self) -> LandmarkMap: ...

    @property
    def matched(self) -> float:
        """The share of the last sightings that met a known landmark."""


def start_filter(
    settings: LandmarkSettings,
    landmarks: LandmarkMap | None,
    rng: np.random.Generator,
    initial: Belief | None,
) -> LandmarkFilter:
    """With no `initial`, a localizer finds itself, and SLAM starts at the origin."""
    if settings.builds_map:
        from estimator.landmarks.slam import LandmarkSlam

        return LandmarkSlam(settings, rng, initial or Belief.around(Pose(), 0.0, 0.0))
    if settings.method == "grid" or landmarks is None:
        raise ValueError("a landmark localizer needs the method ekf or mcl, and a map")
    if settings.method == "mcl":
        from estimator.landmarks.mcl import LandmarkMcl

        return LandmarkMcl(landmarks, settings, rng, initial)
    from estimator.landmarks.ekf import LandmarkEkf

    return LandmarkEkf(landmarks, settings, initial, rng)
