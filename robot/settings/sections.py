"""Every setting of the application: the localizer's, and those of the robot around it."""

from typing import Annotated

from drivers.bags.topics import Topics
from estimator.calibration.correction import OdometrySettings
from estimator.landmarks.settings import LandmarkSettings
from estimator.settings import Section, about
from estimator.slam.settings import MapperSettings
from robot.settings.devices import LidarSettings, MotorSettings, WheelSettings
from robot.settings.network import AccessSettings, MonitorSettings, MqttSettings, SocketSettings
from robot.settings.validate import PATH


class MapSettings(Section, frozen=True):
    file: (
        Annotated[str, about("The map to localize in: map_server YAML, or landmarks as CSV", PATH)] | None
    ) = None
    folder: (
        Annotated[str, about("Where maps are saved, and loaded by name; unset, the map's folder", PATH)]
        | None
    ) = None


class BagSettings(Section, frozen=True):
    scan: (
        Annotated[str, about("A ROS bag's scan topic, or several with commas; unset, its only one")] | None
    ) = None
    odometry: (
        Annotated[str, about("Its Odometry topic, or /tf, or none; unset, its only one, or else /tf")] | None
    ) = None
    reverse_sweep: Annotated[bool, about("Its scans list the last beam first; unset, learnt")] | None = None

    @property
    def topics(self) -> Topics:
        return Topics(self.scan, self.odometry, bool(self.reverse_sweep))


class RecordSettings(Section, frozen=True):
    folder: Annotated[str, about("Record each run to a new file in here; unset, none", PATH)] | None = None
    max_size: Annotated[float, about("A recording stops at this size", "MB", ge=0.01, le=1e6)] = 500.0
    keep_free: Annotated[
        float, about("A recording stops when the disk has less free space than this", "MB", ge=0, le=1e6)
    ] = 200.0
    budget: Annotated[float, about("Total size of the recordings in one folder", "MB", ge=0.01, le=1e9)] = (
        4000.0
    )
    prune: Annotated[bool, about("At the budget, delete the oldest recordings instead of stopping")] = False


class StateSettings(Section, frozen=True):
    remember: Annotated[bool, about("Start from the last trusted pose, once scans confirm it")] = True
    file: (
        Annotated[str, about("Where that pose is kept; unset, in systemd's state folder if any", PATH)] | None
    ) = None
    interval: Annotated[float, about("Minimum time between two saves", "s", ge=0.001, le=3600)] = 5.0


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

    @property
    def sweep_is_set(self) -> bool:
        return self.bag.reverse_sweep is not None

    @property
    def delay_is_set(self) -> bool:
        return self.lidar.delay is not None
