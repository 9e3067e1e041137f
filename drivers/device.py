"""What every device driver offers to the supervisor, which does all the retrying."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:  # The motors' guard imports this module, and must not load NumPy.
    from estimator.readings import Reading

Clock = Callable[[], float]
"""Monotonic seconds. Drivers stamp readings by the one that they are given."""


class DeviceError(OSError):
    """A device is missing, silent or faulty. The message says what to check, and has no changing number."""


class Device(Protocol):
    """Building one touches no hardware. One thread then opens, reads and closes it, again and again."""

    description: str
    """What was found and where, such as "RPLIDAR A1 on /dev/ttyUSB0"."""
    counters: Counter[str]
    """Recovered errors, such as bad checksums. The counts continue after a reopening."""

    def open(self) -> None:
        """Finds and starts the device within some seconds, or raises an OSError."""

    def read(self) -> Sequence[Reading]:
        """Whatever is complete, within about 0.1 s. Raises an OSError if the device needs reopening."""

    def close(self) -> None:
        """Stops the device if it can. Never raises, and is harmless twice or after a failed `open`."""


class Motors(Protocol):
    @property
    def error(self) -> str:
        """Why the motors cannot run, or nothing."""

    def ready(self) -> bool:
        """Call it often. False with no `error` means that they are still starting."""

    def set_speeds(self, left: float, right: float) -> None:
        """Rim speeds in m/s, forwards positive. Raises an OSError if the motors cannot be reached."""

    def stop(self) -> None:
        """Never raises."""

    def close(self) -> None: ...
