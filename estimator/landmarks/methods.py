"""What every landmark filter can do, and the choice of one by the settings."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from estimator.ekf import STILL, Belief
from estimator.geometry import Floats
from estimator.landmarks.ekf import LandmarkEkf
from estimator.landmarks.landmark_index import LandmarkIndex
from estimator.landmarks.mcl import LandmarkMcl
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.slam import LandmarkSlam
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
        """The share of the last sightings that matched a known landmark."""


def start_filter(
    settings: LandmarkSettings,
    landmarks: LandmarkMap | None,
    rng: np.random.Generator,
    initial: Belief | None,
) -> LandmarkFilter:
    """With no `initial`, a localizer finds itself, and SLAM starts at the origin."""
    if settings.builds_map:
        return LandmarkSlam(settings, rng, initial or STILL)
    if settings.method == "grid" or landmarks is None:
        raise ValueError("a landmark localizer needs the method ekf or mcl, and a map")
    return start_localizer(settings, LandmarkIndex(landmarks, settings), rng, initial)


def start_localizer(
    settings: LandmarkSettings, index: LandmarkIndex, rng: np.random.Generator, initial: Belief | None
) -> LandmarkFilter:
    """Any method but MCL is replaced by the EKF, since this map is finished."""
    if settings.method == "mcl":
        return LandmarkMcl(index, settings, rng, initial)
    return LandmarkEkf(index, settings, rng, initial)
