"""Draws MCL's poses from the sightings themselves.

One sighting will do, since later frames filter the samples. A lidar sees enough posts at once to list every
place that fits, which `constellations` does.
"""

from __future__ import annotations

import math

import numpy as np

from estimator.geometry import Floats, compose, wrap
from estimator.landmarks import sighting
from estimator.landmarks.landmark_index import ANY, UNKNOWN_ID, LandmarkIndex, Rows
from estimator.landmarks.settings import LandmarkSettings
from estimator.readings import Sightings

_NEIGHBOURS = 24  # how far from one landmark of a pair the other is looked for


def guesses(
    index: LandmarkIndex,
    sightings: Sightings,
    settings: LandmarkSettings,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """`count` poses from which one sighting falls on a landmark, and a second too where the map allows.

    At least one sighting must have no id, or one that is in the map.
    """
    named, measurements = index.named(sightings), sighting.measured(sightings)
    usable, positions = np.flatnonzero(named != UNKNOWN_ID), index.map.positions

    def seen(which: Rows) -> Floats:
        """Those sightings in the base's frame, with their noise drawn."""
        sigmas = np.sqrt(sighting.variances(measurements[which, 0], settings))
        noisy = measurements[which] + sigmas * rng.standard_normal((count, 2))
        return sighting.placed(np.zeros(3), noisy, sightings.mount)

    turn = rng.integers(len(usable), size=count)
    first = usable[turn]
    anchors = np.where(named[first] == ANY, rng.integers(len(positions), size=count), named[first])
    near, headings = seen(first), rng.uniform(-math.pi, math.pi, count)
    if len(usable) > 1 and len(positions) > 1:
        second = usable[(turn + rng.integers(1, len(usable), size=count)) % len(usable)]
        span, partners = seen(second) - near, named[second]
        if (partners == ANY).any():
            others = index.nearest(positions[anchors], _NEIGHBOURS + 1)[:, 1:]
            gaps = np.linalg.norm(positions[others] - positions[anchors, None], axis=-1)
            best = abs(gaps - np.linalg.norm(span, axis=-1, keepdims=True)).argmin(1)
            partners = np.where(partners == ANY, others[np.arange(count), best], partners)
        line = positions[partners] - positions[anchors]
        paired = np.arctan2(line[:, 1], line[:, 0]) - np.arctan2(span[:, 1], span[:, 0])
        headings = np.where(partners == anchors, headings, wrap(paired))
    back = np.column_stack([-near, np.zeros(count)])
    return compose(np.column_stack([positions[anchors], headings]), back)
