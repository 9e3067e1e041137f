"""The client of a piloc service. It needs only msgpack, so this folder can be copied to any machine.

Only the names in `__all__` are public. Every module below this one is private, and may change in any release.
"""

from typing import TYPE_CHECKING

from piloc.exports import on_demand

if TYPE_CHECKING:
    from piloc.client import Client
    from piloc.errors import Denied, InputError, Refused

__all__ = ["Client", "Denied", "InputError", "Refused"]
__getattr__ = on_demand(__name__, "piloc.errors", "piloc.client")
