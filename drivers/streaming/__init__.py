"""LDROBOT's and YDLIDAR's lidars. Each packet holds its own angles and checksum."""

from drivers.streaming.ldrobot import LDRobot
from drivers.streaming.ydlidar import YDLidar

__all__ = ["LDRobot", "YDLidar"]
