"""The bridge's settings, and the topics that they name."""

import socket
from typing import Annotated

from estimator.settings import Section, about
from maps.errors import InputError
from maps.text import quoted
from robot.schema import PATH

_Name = Annotated[str, about("This robot's name in its topics; unset, the host name", max_length=128)]


class MqttSettings(Section, frozen=True):
    host: Annotated[str, about("The broker that `piloc bridge` publishes to", min_length=1)] | None = None
    port: Annotated[int, about("Its port; unset, 1883, or 8883 with TLS", ge=1, le=65535)] | None = None
    username: Annotated[str, about("The user name to log in with", min_length=1, max_length=1024)] | None = (
        None
    )
    password_file: Annotated[str, about("A file that holds the password alone", PATH)] | None = None
    tls: Annotated[bool, about("Encrypt the connection, and check the broker's certificate")] = False
    tls_ca: Annotated[str, about("The authorities to trust, as PEM; unset, the system's", PATH)] | None = None
    robot: _Name | None = None
    prefix: Annotated[str, about("The topic levels above the robot's name", max_length=256)] = "piloc"
    pose_rate: Annotated[float, about("Most poses published in a second", "Hz", ge=0.01, le=50)] = 5.0

    def __post_init__(self) -> None:
        if self.password_file is not None and self.username is None:
            raise ValueError("password_file is set without a username; set both")
        if self.tls_ca is not None and not self.tls:
            raise ValueError("tls_ca is set, but nothing would be encrypted; set tls = true")
        if self.robot is not None and not _is_one_level(self.robot):
            raise ValueError(
                f"robot = {quoted(self.robot)} cannot be a level of a topic; "
                "choose a name with no /, +, # or control character"
            )
        if self.prefix.startswith("$") or not all(map(_is_one_level, self.prefix.split("/"))):
            raise ValueError(
                f"prefix = {quoted(self.prefix)} cannot start a topic; write names joined by /, such as "
                '"depot/robots", with no +, #, control character or leading $'
            )

    def tree(self) -> str:
        """The topic that all of this robot's are under."""
        name = self.robot or socket.gethostname()
        if not _is_one_level(name):
            raise InputError(f"the host name {quoted(name)} cannot be a level of a topic; set mqtt.robot")
        return f"{self.prefix}/{name}"


def _is_one_level(text: str) -> bool:
    return bool(text.strip()) and text.isprintable() and set(text).isdisjoint("/+#")
