from dataclasses import replace

import numpy as np
import pytest

from drivers.sim import Simulation
from estimator.readings import Scan
from tests.drivers.bag_support import MOUNT


@pytest.fixture(scope="session")
def sim():
    """Four seconds of driving, as `readings` and `scans`, with beams evenly spaced as a LaserScan's are."""
    sim = Simulation(seed=3, mount=MOUNT)
    angles, offsets = np.linspace(-3.1, 3.1, 240), np.linspace(-0.12, 0, 240)
    readings = [
        replace(r, angles=angles, offsets=offsets, ranges=sim.measure(r.t + offsets, angles))
        if isinstance(r, Scan)
        else r
        for r in sim.readings(4.02)
    ]
    sim.readings, sim.scans = readings, [r for r in readings if isinstance(r, Scan)]
    return sim
