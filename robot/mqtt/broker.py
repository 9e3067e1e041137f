"""The bridge's connection to the broker: logging in, and reconnecting after a failure."""

import hashlib
import ssl
import time
from collections.abc import Callable

import msgspec
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from drivers.backoff import Backoff
from maps.support.text import read_text
from piloc.address import HostPort
from piloc.errors import InputError
from robot.mqtt.publisher import Publisher
from robot.mqtt.service_reader import State, empty_status
from robot.settings.network import MqttSettings
from robot.util.log import say, warn

KEEPALIVE_S = 10
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 8.0
_PASSWORD_BYTES = 16384
_WILL = msgspec.json.encode(empty_status("offline", "the bridge is not connected"))


class Broker:
    def __init__(self, settings: MqttSettings) -> None:
        if settings.host is None:
            raise InputError("there is no broker to publish to; set mqtt.host")
        if settings.host.count(":") == 1 or "/" in settings.host:
            raise InputError(f"mqtt.host is {settings.host!r}; give the name alone, and set mqtt.port")
        self._address = HostPort(settings.host, settings.port or (8883 if settings.tls else 1883))
        self._settings = settings
        self._tree = settings.tree()
        self._password = _password(settings.password_file) if settings.password_file else None
        self._tls = _tls(settings.tls_ca) if settings.tls else None
        self._fault: str | None = None
        self._backoff = Backoff(_FIRST_RETRY_S, _LAST_RETRY_S)

    def run(self, state: Callable[[], State], wait: Callable[[float], bool]) -> None:
        while True:
            # A reused client would send its queued messages, which are out of date.
            client = self._client()
            try:
                self._serve(client, state, wait)
                return
            except (OSError, UnicodeError) as error:
                if (fault := str(getattr(error, "strerror", None) or error)) != self._fault:
                    warn(f"the broker at {self._address}: {fault}; trying again")
                self._fault = fault
            finally:
                # With no DISCONNECT the broker publishes the last will, so every exit looks the same.
                if stream := client.socket():
                    stream.close()
            if wait(self._backoff.failed()):
                return

    def _client(self) -> Client:
        # Under the same id a new connection ends the old, whose will then cannot come late.
        identity = "piloc" + hashlib.sha256(self._tree.encode()).hexdigest()[:18]
        client = Client(CallbackAPIVersion.VERSION2, identity, protocol=MQTTv5, reconnect_on_failure=False)
        client.will_set(f"{self._tree}/status", _WILL, qos=1, retain=True)
        client.username_pw_set(self._settings.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        return client

    def _serve(self, client: Client, state: Callable[[], State], wait: Callable[[float], bool]) -> None:
        """Returns if asked to stop, and raises OSError when the connection ends."""
        answers = []
        client.on_connect = lambda _client, _data, _flags, answer, _properties: answers.append(answer)
        publisher = Publisher(client, self._tree, self._settings.pose_rate)
        client.connect(*self._address, keepalive=KEEPALIVE_S, clean_start=True)
        while not wait(0):
            ended = client.loop(min(0.05, 0.25 / self._settings.pose_rate))
            if answers:
                if (answer := answers.pop()).is_failure:
                    raise ConnectionError(
                        f"it answered '{answer}' (check mqtt.username, mqtt.password_file, "
                        "and that it speaks MQTT 5)"
                    )
                say(f"Publishing {self._tree}/# to {self._address}.")
                self._fault = None
            if ended:
                raise ConnectionError(
                    "the connection ended (if it keeps ending, check mqtt.tls, and that no other robot "
                    "has this name)"
                )
            if client.is_connected():
                self._backoff.working(time.monotonic())
                publisher.offer(state())


def _password(path: str) -> str:
    password = read_text(path, _PASSWORD_BYTES).strip("\n")
    if not password or "\n" in password:
        raise InputError(f"{path}: mqtt.password_file should hold the password alone, on one line")
    return password


def _tls(authorities: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError as error:
        raise InputError(
            f"{authorities}: {error.strerror}; mqtt.tls_ca should be a file of PEM certificates"
        ) from None
