"""Occupancy grids, their files, distance fields and ray casting.

Only the names in `__all__` are public. Every module below this one is private, and may change in any release.
"""

from typing import TYPE_CHECKING

from piloc.exports import on_demand

if TYPE_CHECKING:
    from maps.files import load_map, save_map
    from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
    from piloc.errors import InputError

__all__ = ["FREE", "OCCUPIED", "UNKNOWN", "InputError", "OccupancyGrid", "load_map", "save_map"]
__getattr__ = on_demand(__name__, "piloc.errors", "maps.grid", "maps.files")
