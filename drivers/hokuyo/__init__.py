"""Hokuyo's URG, UTM and UST lidars, over USB or Ethernet."""

from drivers.hokuyo.driver import Hokuyo
from drivers.hokuyo.links import USB_IDS

__all__ = ["USB_IDS", "Hokuyo"]
