"""A real broker on the loopback, and a subscriber to it."""

import getpass
import json
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from tests import needs
from tests.robot.support import wait_until


class Mosquitto:
    def __init__(self, folder):
        path = f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin"
        self._program = shutil.which("mosquitto", path=path) or needs.missing("mosquitto")
        self.folder, self.process = folder, None
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self.port = spare.getsockname()[1]

    def start(self, *lines):
        config, log = self.folder / "mosquitto.conf", self.folder / "mosquitto.log"
        base = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}"]
        config.write_text("\n".join([*base, *(lines or ["allow_anonymous true"]), ""]))
        with log.open("w") as file:
            self.process = subprocess.Popen([self._program, "-c", config], stderr=file)
        wait_until(lambda: " running" in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    @contextmanager
    def subscriber(self, login=None, authority=None):
        """Yields a list that grows with every message on the broker."""
        heard = []
        client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        client.on_connect = lambda *_: client.subscribe("#", 1)
        client.on_message = lambda _client, _data, message: heard.append(message)
        if login:
            client.username_pw_set(*login)
        if authority:
            client.tls_set(str(authority))
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            yield heard
        finally:
            client.disconnect()
            client.loop_stop()


def on(heard, leaf):
    return [json.loads(message.payload) for message in heard[:] if message.topic.endswith(f"/{leaf}")]


def wait_for_status(heard, status):
    wait_until(lambda: [message["status"] for message in on(heard, "status")[-1:]] == [status])
