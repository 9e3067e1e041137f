"""Whatever yields readings or takes wheel speeds: devices, logs and the simulator.

Only the names in `__all__` are public. Every module below this one is private, and may change in any release.
"""

from typing import TYPE_CHECKING

from piloc.exports import on_demand

if TYPE_CHECKING:
    from drivers.logs import open_log

__all__ = ["open_log"]
__getattr__ = on_demand(__name__, "drivers.logs")
