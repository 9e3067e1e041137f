"""A seeded simulator with exact truth. Its geometry is its own, so it can judge the filter's."""

from drivers.sim.chassis import Chassis
from drivers.sim.lidar import A1, A1_BOOST, C1, URG_04LX, Lidar
from drivers.sim.simulation import Simulation
from drivers.sim.world import World

__all__ = ["A1", "A1_BOOST", "C1", "URG_04LX", "Chassis", "Lidar", "Simulation", "World"]
