"""The settings of the socket, of access to it, of the monitor and of MQTT."""

import re
import socket
from typing import Annotated

from estimator.settings import Section, about
from maps.support.text import quoted
from piloc.address import HostPort
from piloc.errors import InputError
from robot.settings.validate import PATH

_Name = Annotated[str, about("This robot's name in its topics; unset, the host name", max_length=128)]


class SocketSettings(Section, frozen=True):
    path: Annotated[str, about("The Unix socket; unset, the clients' default path", PATH)] | None = None
    listen: Annotated[str, about("Also serve TCP on HOST:PORT; a bare PORT is on the loopback")] | None = None
    max_clients: Annotated[int, about("Maximum number of clients of each kind", ge=1, le=512)] = 64

    def __post_init__(self) -> None:
        if self.listen is not None:
            _check_listen(self.listen)


class AccessSettings(Section, frozen=True):
    tokens_file: (
        Annotated[str, about("The tokens; unset, those of `piloc token` or `piloc install`", PATH)] | None
    ) = None
    tls_cert: Annotated[str, about("A PEM certificate: TCP and the monitor then use TLS", PATH)] | None = None
    tls_key: Annotated[str, about("Its private key; unset, in the certificate's file", PATH)] | None = None

    def __post_init__(self) -> None:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key is set without tls_cert; set both, or neither")


class MonitorSettings(Section, frozen=True):
    listen: Annotated[str, about("Serve the page on HOST:PORT; beyond the loopback it needs a token")] = (
        "127.0.0.1:7448"
    )
    hosts: Annotated[
        tuple[str, ...],
        about("More host names that browsers may use; with any, a token is always needed", max_length=32),
    ] = ()
    max_viewers: Annotated[int, about("Maximum number of open pages for each token", ge=1, le=64)] = 16

    def __post_init__(self) -> None:
        _check_listen(self.listen)
        for name in self.hosts:
            if not re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?", name, re.ASCII):
                raise ValueError(f"hosts has {name!r}; write a bare name, such as robot.example.org")


class MqttSettings(Section, frozen=True):
    host: Annotated[str, about("The broker that `piloc bridge` publishes to", min_length=1)] | None = None
    port: Annotated[int, about("Its port; unset, 1883, or 8883 with TLS", ge=1, le=65535)] | None = None
    username: Annotated[str, about("The user name to log in with", min_length=1, max_length=1024)] | None = (
        None
    )
    password_file: Annotated[str, about("A file that holds the password alone", PATH)] | None = None
    tls: Annotated[bool, about("Encrypt the connection, and check the broker's certificate")] = False
    tls_ca: Annotated[str, about("CA certificates to trust, as PEM; unset, the system's", PATH)] | None = None
    robot: _Name | None = None
    prefix: Annotated[str, about("The topic levels above the robot's name", max_length=256)] = "piloc"
    pose_rate: Annotated[float, about("Maximum rate of published poses", "Hz", ge=0.01, le=50)] = 5.0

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
        """The prefix of all this robot's topics."""
        name = self.robot or socket.gethostname()
        if not _is_one_level(name):
            raise InputError(f"the host name {quoted(name)} cannot be a level of a topic; set mqtt.robot")
        return f"{self.prefix}/{name}"


def _is_one_level(text: str) -> bool:
    return bool(text.strip()) and text.isprintable() and set(text).isdisjoint("/+#")


def _check_listen(text: str) -> None:
    try:
        HostPort.parse(text)
    except ValueError as error:
        raise ValueError(f"listen = {error}") from None
