"""What to take from a bag that offers a choice."""

import re
from typing import NamedTuple

NO_ODOMETRY = "none"


class Topics(NamedTuple):
    """None stands for the only one that the bag has."""

    scan: str | None = None
    """One topic, or several with commas."""
    odometry: str | None = None
    reverse_sweep: bool = False
    """The scans list their beams in the opposite order to the one that they claim."""

    @property
    def scans(self) -> list[str]:
        return re.findall(r"[^\s,\[\]\"']+", self.scan or "")
