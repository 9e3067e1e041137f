"""The bridge as a process, between the real service and a real Mosquitto."""

import json
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from robot.mqtt import service_reader
from robot.mqtt.broker import Broker
from robot.mqtt.publisher import EXPIRY_S, Publisher
from robot.mqtt.service_reader import ServiceReader, State, empty_status
from robot.settings.network import MqttSettings
from tests import needs
from tests.robot.live import live
from tests.robot.mqtt.mosquitto import Mosquitto, on, wait_for_status
from tests.robot.support import PATIENCE, piloc, started, wait_until


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    yield broker
    broker.kill()


def bridge(broker, *settings):
    settings = ["host=127.0.0.1", f"port={broker.port}", "robot=rover 1", *settings]
    return started("bridge", *(f"--set=mqtt.{setting}" for setting in settings))


@contextmanager
def service(socket_path):
    with live(speed=2) as run:
        socket_path.unlink(missing_ok=True)
        socket_path.symlink_to(run.address)
        yield run


def said(process, words):
    return any(words in line for line in process.stderr)


def retained(broker):
    """The one message that a new subscriber is given."""
    with broker.subscriber() as heard:
        wait_until(lambda: heard)
    (message,) = (message for message in heard if message.retain)
    assert message.topic == "piloc/rover 1/status"
    return message


def test_the_fleet_is_told_the_truth_through_restarts_of_the_service_and_the_broker(broker, socket_path):
    with bridge(broker) as process:
        assert said(process, "the broker at")
        broker.start()
        with broker.subscriber() as heard:
            wait_for_status(heard, "unavailable")
            with service(socket_path) as run:
                assert said(process, "Reading the service at")
                wait_for_status(heard, "tracking")
                wait_until(lambda: on(heard, "health") and on(heard, "pose")[-1]["status"] == "tracking")
                pose = on(heard, "pose")[-1]
                nearest = min(run.estimates[:], key=lambda estimate: abs(estimate.t - pose["t"]))
                assert (pose["x"], pose["y"]) == pytest.approx(nearest.pose[:2], abs=0.3)
                assert set(on(heard, "health")[-1]["devices"]) == {"lidar", "wheels"}
            wait_for_status(heard, "unavailable")
        assert {message.topic for message in heard} == {
            f"piloc/rover 1/{leaf}" for leaf in ("status", "pose", "health")
        }
        assert json.loads(retained(broker).payload)["status"] == "unavailable"

        with service(socket_path):
            broker.kill()
            broker.start()
            with broker.subscriber() as heard:
                wait_for_status(heard, "tracking")
                assert 0 < retained(broker).properties.MessageExpiryInterval <= EXPIRY_S
                process.kill()
                wait_for_status(heard, "offline")
        will = retained(broker)
        assert json.loads(will.payload) == empty_status("offline", "the bridge is not connected")
        assert not hasattr(will.properties, "MessageExpiryInterval")


def test_it_logs_in_over_tls_and_leaves_offline_behind_at_a_clean_stop(broker, tmp_path):
    key, cert, users, secret = (tmp_path / name for name in ("key", "cert", "users", "secret"))
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=broker"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run([needs.program("openssl"), *request.split(), *names], check=True, capture_output=True)
    subprocess.run([needs.program("mosquitto_passwd"), "-c", "-b", users, "rover", "sésame 1"], check=True)
    broker.start(f"password_file {users}", f"certfile {cert}", f"keyfile {key}")
    login = ["tls=true", "username=rover", f"password_file={secret}"]

    secret.write_text("not this")
    with bridge(broker, *login) as process:
        assert said(process, "certificate verify failed")
    with bridge(broker, *login, f"tls_ca={cert}") as process:
        assert said(process, "check mqtt.username")

    secret.write_bytes("sésame 1\r\n".encode("utf-8-sig"))
    with (
        broker.subscriber(("rover", "sésame 1"), cert) as heard,
        bridge(broker, *login, f"tls_ca={cert}", "prefix=depot/2") as process,
    ):
        wait_for_status(heard, "unavailable")
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 0
        wait_for_status(heard, "offline")
        assert "sésame" not in process.stderr.read()
    assert {message.topic for message in heard} == {"depot/2/rover 1/status"}


class Paho:
    """Stands in for a connection that the test can block."""

    def __init__(self):
        self.sent, self.blocked, self.now = [], False, 0.0
        self.publisher = Publisher(self, "piloc/a", 5, lambda: self.now)

    def want_write(self):
        return self.blocked

    def publish(self, topic, payload, *_):
        self.sent.append(SimpleNamespace(topic=topic, payload=payload, mid=len(self.sent)))
        return self.sent[-1]

    def run(self, seconds, status="tracking", answering=True):
        for _ in range(32 * seconds):
            self.publisher.offer(State({"status": status}, {"type": "pose", "t": self.now}))
            for message in self.sent[-2:] if answering else ():
                self.on_publish(self, None, message.mid, SimpleNamespace(is_failure=False), None)
            self.now += 1 / 32


def test_poses_keep_to_their_rate_and_the_status_is_renewed_before_it_expires():
    paho = Paho()
    paho.run(EXPIRY_S)
    assert len(on(paho.sent, "pose")) == 5 * EXPIRY_S
    assert len(on(paho.sent, "status")) == 3


def test_nothing_queues_for_a_broker_that_does_not_read_and_it_then_gets_the_newest():
    paho = Paho()
    paho.blocked = True
    paho.run(100)
    assert not paho.sent
    paho.blocked = False
    paho.run(1, "searching")
    assert on(paho.sent, "status") == [{"status": "searching"}]
    assert [pose["t"] for pose in on(paho.sent, "pose")] == pytest.approx(
        [100, 100.2, 100.4, 100.6, 100.8], abs=0.04
    )


def test_only_one_status_waits_for_an_answer():
    paho = Paho()
    paho.run(100, answering=False)
    assert len(on(paho.sent, "status")) == 1


def test_a_service_that_sends_health_but_no_more_poses_is_unavailable(monkeypatch):
    clock, seen = SimpleNamespace(now=100.0), []
    monkeypatch.setattr(service_reader, "time", SimpleNamespace(monotonic=lambda: clock.now))

    reader = ServiceReader(None)
    reader._add({"type": "pose", "status": "tracking", "reason": "", "mode": "localizing"})
    for _ in range(2):
        reader._add({"type": "health", "map": "flat", "devices": {}})
        seen.append(reader.state().status["status"])
        clock.now += service_reader.SILENCE_S
    assert seen == ["tracking", "unavailable"]


@given(st.text(st.sampled_from("ab /+#$\0\n\x7f\x85\uffff\ud800é"), max_size=4))
def test_a_name_is_refused_or_is_exactly_one_level(name):
    if name.strip() and set(name) <= set("ab $é"):
        assert MqttSettings(robot=name).tree().split("/") == ["piloc", name]
    else:
        with pytest.raises(ValueError, match="cannot be a level"):
            MqttSettings(robot=name)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("", "set mqtt.host"),
        ("host=127.0.0.1:1", "set mqtt.port"),
        ("robot=a/b", "no /, +, #"),
        ("prefix=$SYS", "cannot start a topic"),
        ("prefix=a//b", "cannot start a topic"),
        ("password_file=a", "without a username"),
        ("tls_ca=a", "set tls = true"),
        ("host=127.0.0.1 username=a password_file=absent", "no such file"),
        ("host=127.0.0.1 tls=true tls_ca=absent", "PEM certificates"),
    ],
)
def test_a_mistake_gets_one_message(settings, words, capsys):
    assert piloc("bridge", *(f"--set=mqtt.{setting}" for setting in settings.split())) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message


def test_without_paho_it_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "paho", None)
    assert piloc("bridge") == 2
    assert f"{sys.executable} -m pip install 'paho-mqtt" in capsys.readouterr().err


def test_a_service_that_stays_away_is_one_warning_whatever_its_errors(capsys):
    reader = ServiceReader(None)
    for error in "that token is wrong", "try again in 1 s", "that token is wrong":
        reader._add({"type": "service", "up": False, "error": error})
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_broker_that_accepts_and_hangs_up_is_tried_ever_less_often():
    pauses = []
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:

        def accept_and_hang_up():
            for _ in range(4):
                with listener.accept()[0] as stream:
                    stream.recv(4096)
                    stream.sendall(b"\x20\x03\x00\x00\x00")
                    stream.recv(4096)

        def stops_within(seconds):
            pauses.extend([seconds] * bool(seconds))
            return len(pauses) == 4

        listener.settimeout(PATIENCE)
        pool.submit(accept_and_hang_up)
        Broker(MqttSettings(*listener.getsockname())).run(ServiceReader(None).state, stops_within)
    assert pauses == [0.25, 0.5, 1, 2]
