"""The `monitor` section of the settings."""

import re
from typing import Annotated

from estimator.settings import Section, about
from robot.address import check_listen


class MonitorSettings(Section, frozen=True):
    listen: Annotated[str, about("Serve the page on HOST:PORT; beyond the loopback it needs a token")] = (
        "127.0.0.1:7448"
    )
    hosts: Annotated[
        tuple[str, ...],
        about("More host names that browsers may use; with any, a token is always needed", max_length=32),
    ] = ()
    max_viewers: Annotated[int, about("Most pages open at once", ge=1, le=64)] = 16

    def __post_init__(self) -> None:
        check_listen(self.listen)
        for name in self.hosts:
            if not re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?", name, re.ASCII):
                raise ValueError(f"hosts has {name!r}; write a bare name, such as robot.example.org")
