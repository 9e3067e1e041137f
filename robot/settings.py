"""Every setting of the application: the localizer's, and those of the robot around it."""

import math
from typing import Annotated

from estimator.readings import Mount
from estimator.settings import LocalizerSettings, Section, about
from robot.address import HostPort

PATH = "path"
"""The unit of a setting that names a file. In a settings file it is relative to that file."""


class MapSettings(Section, frozen=True):
    file: Annotated[str, about("The map to localize in: a map_server YAML file", PATH)] | None = None
    folder: (
        Annotated[str, about("Clients may load the maps in here; unset, the map's folder", PATH)] | None
    ) = None


class LidarSettings(Section, frozen=True):
    """Each part of the mounting that is given overrides the one that came with the scan."""

    x: Annotated[float, about("How far the lidar is ahead of the base", "m", ge=-10, le=10)] | None = None
    y: Annotated[float, about("How far the lidar is left of the base", "m", ge=-10, le=10)] | None = None
    yaw: Annotated[float, about("How far it is turned left", "rad", ge=-math.tau, le=math.tau)] | None = None
    upside_down: Annotated[bool, about("Whether it hangs upside down")] | None = None

    def mount(self, reported: Mount) -> Mount:
        given = {name: value for name in Mount._fields if (value := getattr(self, name)) is not None}
        return reported._replace(**given) if given else reported


class SocketSettings(Section, frozen=True):
    path: Annotated[str, about("The Unix socket; unset, where clients look by themselves", PATH)] | None = (
        None
    )
    listen: Annotated[str, about("Also serve TCP on HOST:PORT; a bare PORT is on the loopback")] | None = None
    max_clients: Annotated[int, about("Most clients at once", ge=1, le=512)] = 64

    def __post_init__(self) -> None:
        if self.listen is not None:
            try:
                HostPort.parse(self.listen)
            except ValueError as error:
                raise ValueError(f"listen = {error}") from None


class Settings(LocalizerSettings, frozen=True):
    map: MapSettings = MapSettings()
    lidar: LidarSettings = LidarSettings()
    socket: SocketSettings = SocketSettings()
