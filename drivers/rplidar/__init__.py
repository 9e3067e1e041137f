"""Slamtec's RPLIDAR A, C and S series on a serial port."""

from drivers.rplidar.driver import RPLidar
from drivers.rplidar.roboticia import RoboticiaLidar

__all__ = ["RPLidar", "RoboticiaLidar"]
