"""Runs a simulation through a mapper, and sets the map against the world."""

import numpy as np

from estimator.frontend.scan_points import ScanPoints
from estimator.geometry import Pose, between, compose
from estimator.readings import Scan
from estimator.slam.mapper import Mapper
from estimator.slam.settings import MapperSettings, MappingSettings
from tests.estimator.support import beams_at


class Survey:
    """The map frame is the simulation's start. Other keywords are mapping settings."""

    def __init__(self, sim, seed=0, base=None, start=None, parallel_map=map, **mapping):
        self.sim, self.truth, self.estimates = sim, [], []
        settings = MapperSettings(mapping=MappingSettings(**mapping))
        self.mapper = Mapper(
            settings, np.random.default_rng(seed), base=base, start=start, parallel_map=parallel_map
        )

    def run(self, seconds, speeds=None):
        if speeds:
            self.sim.drive(*speeds)
        for reading in self.sim.readings(seconds):
            if isinstance(reading, Scan):
                self.estimates.append(self.mapper.add_scan(reading))
                self.truth.append(self.sim.truth_at(reading.t))
            else:
                self.mapper.add_odometry(reading)
        return self

    def errors(self, made):
        return between(self.truth, compose(self.sim.start, made.poses))

    def in_world(self, points):
        return compose(self.sim.start, np.pad(points, ((0, 0), (0, 1))))[:, :2]

    def in_map(self, points):
        return between(self.sim.start, np.pad(points, ((0, 0), (0, 1))))[:, :2]


def points_of(grid, state):
    """The centres of the cells in that state."""
    rows, columns = np.nonzero(grid.cells == state)
    return np.column_stack(grid.to_map(columns + 0.5, rows + 0.5))


def points_at(pose: Pose, **options):
    return ScanPoints.of(beams_at(pose, **options))
