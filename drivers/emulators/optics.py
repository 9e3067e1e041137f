"""What a lidar that triangulates measures: where its beam points depends on how far it reaches."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from drivers.sim.simulation import Simulation
from estimator.geometry import Floats


def measure(sim: Simulation, times: Floats, degrees: Floats, max_range: float) -> Floats:
    """Whole millimetres, or 0, along these clockwise angles."""
    ranges = sim.measure(times, -np.radians(degrees))
    return np.round(1000 * np.where(ranges <= max_range, ranges, 0))


def triangulate(
    sim: Simulation, times: Floats, heads: Floats, max_range: float, parallax: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The millimetres, and the degrees by which each beam led its head. At an edge there may be no answer."""
    millimetres = measure(sim, times, heads, max_range)
    for _ in range(2):
        lead = parallax(millimetres)
        millimetres = measure(sim, times, heads + lead, max_range)
    millimetres[np.abs(parallax(millimetres) - lead) > 0.2] = 0
    return millimetres, lead
