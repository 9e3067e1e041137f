"""Every setting of the application: the localizer's, and those of the robot around it."""

import math
from typing import Annotated, Literal

import msgspec

from drivers.bags.topics import Topics
from estimator.calibration.correction import OdometrySettings
from estimator.landmarks.settings import LandmarkSettings
from estimator.readings import Mount
from estimator.settings import Section, about
from estimator.slam.settings import MapperSettings
from robot.access import AccessSettings
from robot.address import HostPort, check_listen
from robot.bridge.settings import MqttSettings
from robot.last_pose import StateSettings
from robot.monitor.settings import MonitorSettings
from robot.recorder import RecordSettings
from robot.schema import PATH
from robot.wheel_settings import MotorSettings, WheelSettings

_Angle = Annotated[float, msgspec.Meta(ge=-math.tau, le=math.tau)]


class MapSettings(Section, frozen=True):
    file: (
        Annotated[str, about("The map to localize in: map_server YAML, or landmarks as CSV", PATH)] | None
    ) = None
    folder: (
        Annotated[str, about("Where maps are saved, and loaded by name; unset, the map's folder", PATH)]
        | None
    ) = None


class LidarSettings(Section, frozen=True):
    """Each part of the mounting that is given overrides the one that came with the scan."""

    kind: Annotated[
        Literal["rplidar", "roboticia", "hokuyo"],
        about("The driver; roboticia runs an RPLIDAR A1 or A2 through the rplidar-roboticia library"),
    ] = "rplidar"
    port: (
        Annotated[str, about("Its serial port, or a pattern with *; unset, found by USB id", min_length=1)]
        | None
    ) = None
    baud: (
        Annotated[int, about("An RPLIDAR's baud rate; unset, found", "bit/s", ge=1200, le=4_000_000)] | None
    ) = None
    mode: Annotated[str, about("An RPLIDAR's scan mode; unset, the driver chooses")] | None = None
    address: Annotated[str, about("An Ethernet Hokuyo's HOST:PORT, in place of a serial port")] | None = None
    x: Annotated[float, about("How far the lidar is ahead of the base", "m", ge=-10, le=10)] | None = None
    y: Annotated[float, about("How far the lidar is left of the base", "m", ge=-10, le=10)] | None = None
    yaw: Annotated[float, about("How far it is turned left", "rad", ge=-math.tau, le=math.tau)] | None = None
    upside_down: Annotated[bool, about("Whether it hangs upside down")] | None = None
    delay: Annotated[float, about("How late its stamps are, beside the wheels'", "s", ge=-0.5, le=0.5)] = 0.0
    mask: Annotated[
        tuple[tuple[_Angle, _Angle], ...],
        about(
            "Sectors to ignore, each [from, to] anticlockwise in the lidar's own frame", "rad", max_length=32
        ),
    ] = ()

    def __post_init__(self) -> None:
        for key, kinds in [
            ("address", ["hokuyo"]),
            ("mode", ["rplidar"]),
            ("baud", ["rplidar", "roboticia"]),
        ]:
            if getattr(self, key) is not None and self.kind not in kinds:
                raise ValueError(
                    f'{key} is not for kind = "{self.kind}"; leave it out, or set kind = "{kinds[0]}"'
                )
        if self.address is not None:
            if self.port is not None:
                raise ValueError("port and address are both set; leave one out")
            host, _, port = self.address.strip().rpartition(":")
            if not (host and port.isdigit()):
                raise ValueError(
                    f"address = {self.address!r} needs a host and a port; a Hokuyo's port is 10940"
                )
            HostPort.parse(self.address)

    def mount(self, reported: Mount) -> Mount:
        given = {name: value for name in Mount._fields if (value := getattr(self, name)) is not None}
        return reported._replace(**given) if given else reported


class BagSettings(Section, frozen=True):
    scan: Annotated[str, about("A ROS bag's LaserScan topic; unset, its only one")] | None = None
    odometry: (
        Annotated[str, about("Its Odometry topic, or /tf, or none; unset, its only one, or else /tf")] | None
    ) = None
    reverse_sweep: Annotated[bool, about("Its scans list the last beam first, as Slamtec's drivers do")] = (
        False
    )

    @property
    def topics(self) -> Topics:
        return Topics(self.scan, self.odometry, self.reverse_sweep)


class SocketSettings(Section, frozen=True):
    path: Annotated[str, about("The Unix socket; unset, where clients look by themselves", PATH)] | None = (
        None
    )
    listen: Annotated[str, about("Also serve TCP on HOST:PORT; a bare PORT is on the loopback")] | None = None
    max_clients: Annotated[int, about("Most clients at once", ge=1, le=512)] = 64

    def __post_init__(self) -> None:
        if self.listen is not None:
            check_listen(self.listen)


class Settings(MapperSettings, frozen=True):
    map: MapSettings = MapSettings()
    landmarks: LandmarkSettings = LandmarkSettings()
    lidar: LidarSettings = LidarSettings()
    wheels: WheelSettings = WheelSettings()
    odometry: OdometrySettings = OdometrySettings()
    motors: MotorSettings = MotorSettings()
    socket: SocketSettings = SocketSettings()
    access: AccessSettings = AccessSettings()
    monitor: MonitorSettings = MonitorSettings()
    mqtt: MqttSettings = MqttSettings()
    record: RecordSettings = RecordSettings()
    state: StateSettings = StateSettings()
    bag: BagSettings = BagSettings()
