"""What to take from a bag that offers a choice."""

from typing import NamedTuple

NO_ODOMETRY = "none"


class Topics(NamedTuple):
    """None stands for the only one that the bag has."""

    scan: str | None = None
    odometry: str | None = None
    reverse_sweep: bool = False
    """The scans list their beams in the opposite order to the one that they claim."""
