"""The settings of the lidar, the wheel encoders and the motors."""

import math
from typing import Annotated, Literal

import msgspec

from estimator.readings import Mount
from estimator.settings import Section, about
from piloc.address import HostPort

_Angle = Annotated[float, msgspec.Meta(ge=-math.tau, le=math.tau)]
_Pin = Annotated[int, msgspec.Meta(ge=0, le=27)]
_ENCODER_PINS = {"quadrature": 2, "gpiod": 2, "single": 1}


class WheelSettings(Section, frozen=True):
    source: Annotated[
        Literal["none", "quadrature", "single", "gpiod", "bridge", "socket"],
        about("Where odometry comes from"),
    ] = "none"
    radius: Annotated[float, about("The radius of both wheels", "m", ge=0.005, le=1)] | None = None
    left_radius: Annotated[float, about("Replaces radius on the left", "m", ge=0.005, le=1)] | None = None
    right_radius: Annotated[float, about("Replaces radius on the right", "m", ge=0.005, le=1)] | None = None
    track: Annotated[float, about("Wheel separation, centre to centre", "m", ge=0.02, le=5)] | None = None
    ticks_per_turn: (
        Annotated[
            float,
            about(
                "Rising and falling edges on all encoder channels, per wheel revolution",
                "ticks",
                ge=1,
                le=1_000_000,
            ),
        ]
        | None
    ) = None
    swap: Annotated[bool, about("The encoder wired as left is on the right wheel")] = False
    reverse_left: Annotated[bool, about("The left wheel counts down when it rolls forwards")] = False
    reverse_right: Annotated[bool, about("The right wheel counts down when it rolls forwards")] = False
    left_pins: Annotated[tuple[_Pin, ...], about("The left encoder's GPIO numbers: A, then B if any")] = ()
    right_pins: Annotated[tuple[_Pin, ...], about("The right encoder's GPIO numbers: A, then B if any")] = ()
    port: Annotated[str, about("The microcontroller's serial port, or a pattern for it")] | None = None
    baud: Annotated[int, about("The microcontroller's baud rate", "bit/s", ge=9600, le=4_000_000)] = 57600

    @property
    def on_gpio(self) -> bool:
        return self.source in _ENCODER_PINS

    def __post_init__(self) -> None:
        if self.source in ("none", "socket"):
            return
        needs = {
            "radius": (self.left_radius and self.right_radius) or self.radius,
            "track": self.track,
            "ticks_per_turn": self.ticks_per_turn,
            "port": self.port or self.source != "bridge",
        }
        if missing := [name for name, given in needs.items() if not given]:
            raise ValueError(f'source = "{self.source}" needs {" and ".join(missing)} to be set too')
        if count := _ENCODER_PINS.get(self.source):
            _check_pins(f'source = "{self.source}"', self.left_pins, self.right_pins, (count,))


class MotorSettings(Section, frozen=True):
    kind: Annotated[
        Literal["none", "two_pin", "phase_enable", "bridge"], about("How the motors are driven, if at all")
    ] = "none"
    left_pins: Annotated[
        tuple[_Pin, ...], about("GPIO numbers: forward, backward and any enable; or phase and enable")
    ] = ()
    right_pins: Annotated[tuple[_Pin, ...], about("The same for the right motor")] = ()
    reverse_left: Annotated[bool, about("The left motor on GPIO runs the wrong way")] = False
    reverse_right: Annotated[bool, about("The right motor on GPIO runs the wrong way")] = False
    full_speed: Annotated[
        float, about("A wheel's speed at full power, and its upper limit", "m/s", ge=0.01, le=10)
    ] = 0.6
    max_speed: Annotated[float, about("Maximum linear speed", "m/s", gt=0, le=10)] = 0.4
    max_turn_rate: Annotated[float, about("Maximum angular speed", "rad/s", gt=0, le=20)] = 1.5
    max_acceleration: Annotated[float, about("Maximum linear acceleration", "m/s²", gt=0, le=50)] = 0.8
    max_turn_acceleration: Annotated[float, about("Maximum angular acceleration", "rad/s²", gt=0, le=100)] = (
        3.0
    )

    def __post_init__(self) -> None:
        if counts := {"two_pin": (2, 3), "phase_enable": (2,)}.get(self.kind):
            _check_pins(f'kind = "{self.kind}"', self.left_pins, self.right_pins, counts)


def _check_pins(choice: str, left: tuple[int, ...], right: tuple[int, ...], counts: tuple[int, ...]) -> None:
    for name, pins in (("left_pins", left), ("right_pins", right)):
        if len(pins) not in counts:
            wanted = " or ".join(map(str, counts))
            raise ValueError(f"{name} is {list(pins[:8])}, but {choice} needs a list of {wanted}")
    for pin in left + right:
        if (left + right).count(pin) > 1:
            raise ValueError(f"GPIO {pin} is in left_pins and right_pins twice; give each wire its own pin")


class LidarSettings(Section, frozen=True):
    """Each part of the mounting that is given overrides the one that came with the scan."""

    kind: Annotated[
        Literal["rplidar", "roboticia", "hokuyo", "ldrobot", "ydlidar", "socket"],
        about("The driver; roboticia runs an RPLIDAR A1 or A2 through the rplidar-roboticia library"),
    ] = "rplidar"
    port: (
        Annotated[str, about("Its serial port, or a pattern with *; unset, found by USB id", min_length=1)]
        | None
    ) = None
    baud: Annotated[int, about("Its baud rate; unset, auto", "bit/s", ge=1200, le=4_000_000)] | None = None
    mode: Annotated[str, about("An RPLIDAR's scan mode; unset, the driver chooses")] | None = None
    model: Annotated[str, about("An LDROBOT's or YDLIDAR's model, such as X4; unset, detected")] | None = None
    address: Annotated[str, about("An Ethernet Hokuyo's HOST:PORT, in place of a serial port")] | None = None
    x: Annotated[float, about("How far the lidar is ahead of the base", "m", ge=-10, le=10)] | None = None
    y: Annotated[float, about("How far the lidar is left of the base", "m", ge=-10, le=10)] | None = None
    yaw: Annotated[float, about("Its yaw, anticlockwise", "rad", ge=-math.tau, le=math.tau)] | None = None
    upside_down: Annotated[bool, about("It is mounted upside down")] | None = None
    delay: (
        Annotated[float, about("Its latency relative to the odometry; unset, learnt", "s", ge=-0.5, le=0.5)]
        | None
    ) = None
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
            ("baud", ["rplidar", "roboticia", "ldrobot", "ydlidar"]),
            ("model", ["ydlidar", "ldrobot"]),
        ]:
            if getattr(self, key) is not None and self.kind not in kinds:
                raise ValueError(
                    f'{key} is not for kind = "{self.kind}"; leave it out, or set kind = "{kinds[0]}"'
                )
        _ = self.model_name
        if self.address is not None:
            if self.port is not None:
                raise ValueError("port and address are both set; leave one out")
            host, _, port = self.address.strip().rpartition(":")
            if not (host and port.isdigit()):
                raise ValueError(
                    f"address = {self.address!r} needs a host and a port; a Hokuyo's port is 10940"
                )
            HostPort.parse(self.address)

    @property
    def model_name(self) -> str | None:
        """As the driver spells it."""
        if self.model is None:
            return None
        from drivers.streaming import ld_format, lidar, yd_format

        names = list(ld_format.MODELS if self.kind == "ldrobot" else yd_format.MODELS)
        if name := lidar.find_model(self.model, names):
            return name
        raise ValueError(
            f'model is unknown to kind = "{self.kind}"; leave it out, or write {", ".join(names)}'
        )

    def mount(self, reported: Mount) -> Mount:
        given = {name: value for name in Mount._fields if (value := getattr(self, name)) is not None}
        return reported._replace(**given) if given else reported
