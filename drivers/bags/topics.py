"""What to take from a bag that offers a choice."""

from typing import NamedTuple

NO_ODOMETRY = "none"


class Topics(NamedTuple):
    """None stands for the only one that the bag has."""

    scan: str | None = None
    odometry: str | None = None
