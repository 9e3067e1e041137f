"""The application: settings, service, protocol, client and commands.

Only the names in `__all__` are public. Every module below this one is private, and may change in any release.
"""

from typing import TYPE_CHECKING

from maps.exports import on_demand

if TYPE_CHECKING:
    from robot.client import Client, Denied, Refused
    from robot.map_view import MapView
    from robot.settings_file import load_settings

__all__ = ["Client", "Denied", "MapView", "Refused", "load_settings"]
__getattr__ = on_demand(__name__, "client", "map_view", "settings_file")
