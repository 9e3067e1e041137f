"""The application: settings, service, protocol, client and commands.

Only the names in `__all__` are public. Every module below this one is private, and may change in any release.
"""

from typing import TYPE_CHECKING

from piloc.exports import on_demand

if TYPE_CHECKING:
    from piloc.client import Client
    from piloc.errors import Denied, Refused
    from robot.map_view import MapView
    from robot.settings.load import load_settings

__all__ = ["Client", "Denied", "MapView", "Refused", "load_settings"]
__getattr__ = on_demand(__name__, "piloc.errors", "piloc.client", "robot.map_view", "robot.settings.load")
