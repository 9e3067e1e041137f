"""The real command in a pty, against a stand-in service that notes what it is told."""

import os
import signal
import socket
import threading
import time
from contextlib import suppress

import msgpack
import pytest

from robot.teleop.console import MAX_LAG_S
from tests.robot.support import PATIENCE, piloc, wait_until
from tests.robot.teleop.terminal import LEFT, UP, teleop

POSE = {"type": "pose", "x": 1.0, "y": 2.0, "theta": 0.0, "status": "tracking", "fit": 0.9, "reason": ""}


class StandIn:
    def __init__(self, listener):
        self.pose = {**POSE, "mode": "mapping"}
        self.commands = []
        self.speeds = (0, 0)
        threading.Thread(target=self._serve, args=(listener,), daemon=True).start()

    def sent(self, kind):
        return [command for command in self.commands if command["type"] == kind]

    def _serve(self, listener):
        with suppress(OSError), listener.accept()[0] as self.stream:
            self.stream.sendall(msgpack.packb({"type": "hello", "protocol": 1}))
            self.stream.settimeout(0.05)
            unpacker = msgpack.Unpacker()
            while True:
                with suppress(TimeoutError):
                    if not (data := self.stream.recv(4096)):
                        return
                    unpacker.feed(data)
                replies = [{"type": "reply", "id": c["id"], "ok": True, **self._obey(c)} for c in unpacker]
                with suppress(TimeoutError):
                    self.stream.sendall(b"".join(map(msgpack.packb, [*replies, self.pose])))

    def _obey(self, command):
        self.commands.append(command)
        if command["type"] in ("drive", "stop"):
            self.speeds = command.get("v", 0), command.get("omega", 0)
        if command.get("name") in ("office", "a/b") and not command["overwrite"]:
            return {"ok": False, "error": "not that name"}
        return {"maps": ["office"], "name": command.get("name")}


@pytest.fixture
def service(socket_path):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(socket_path))
        listener.listen()
        yield StandIn(listener)


@pytest.fixture
def terminal(service, socket_path):
    with teleop(socket_path) as terminal:
        terminal.until("MAPPING")
        yield terminal


def test_it_drives_while_a_key_repeats(service, terminal):
    terminal.until(lambda: service.speeds == (0.2, 0), holding=UP)
    terminal.until(lambda: service.speeds == (0, 0))
    terminal.type("1")
    terminal.until(lambda: service.speeds == (0, 0.2), holding=LEFT)
    stops = len(service.sent("stop"))
    terminal.type(" ")
    terminal.until(lambda: len(service.sent("stop")) > stops)
    terminal.resize(100, 30)
    terminal.until(lambda: "Q quit" in terminal.screen.display[29])
    terminal.type("q")
    assert terminal.ended() == 0
    terminal.until("still mapping")


def test_a_stalled_terminal_stops_the_robot_though_keys_still_come(service, terminal):
    terminal.until(lambda: any(service.speeds), holding="w")
    lagging = time.monotonic() + 1.5 * MAX_LAG_S
    while time.monotonic() < lagging or any(service.speeds):
        assert time.monotonic() < lagging + PATIENCE
        terminal.type("w")
        time.sleep(0.05)
    seen = len(service.commands)
    terminal.type("s2")
    terminal.until("speed 2")
    assert not any(command.get("v", 0) < 0 for command in service.commands[seen:])
    terminal.until(lambda: service.speeds == (-0.1, 0), holding="s")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_signal_stops_the_robot_and_restores_the_terminal(service, terminal, number):
    terminal.until(lambda: any(service.speeds), holding="w")
    terminal.process.send_signal(number)
    assert terminal.ended() == 128 + number
    wait_until(lambda: service.speeds == (0, 0))


def test_a_terminal_that_goes_away_stops_the_robot(service, terminal):
    terminal.until(lambda: any(service.speeds), holding="w")
    with open(os.devnull) as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), terminal.master)
    assert terminal.process.wait(PATIENCE) == 128 + signal.SIGHUP
    wait_until(lambda: service.speeds == (0, 0))


def test_it_can_be_suspended(service, terminal):
    terminal.until(lambda: any(service.speeds), holding="w")
    terminal.process.send_signal(signal.SIGTSTP)
    terminal.until(lambda: os.waitpid(terminal.process.pid, os.WUNTRACED | os.WNOHANG)[0])
    terminal.until(lambda: terminal.is_restored() and service.speeds == (0, 0))
    terminal.process.send_signal(signal.SIGCONT)
    terminal.until(lambda: terminal.screen.cursor.hidden)
    terminal.until(lambda: any(service.speeds), holding="w")


def test_a_lost_service_restores_the_terminal(service, terminal):
    service.stream.shutdown(socket.SHUT_RDWR)
    assert terminal.ended() == 1
    terminal.until("piloc: the service has stopped")


def test_a_crash_stops_the_robot_and_restores_the_terminal(service, terminal):
    terminal.until(lambda: any(service.speeds), holding="w")
    service.pose = {**service.pose, "theta": "north"}
    assert terminal.ended() == 1
    wait_until(lambda: service.speeds == (0, 0))


def test_saving_and_discarding_ask_first(service, terminal):
    terminal.type("\ra/b\r")
    terminal.until("not that name")
    terminal.type("\x15officq\x7fe\r")
    terminal.until("Overwrite the map office? (y/n)")
    terminal.type("nx")
    terminal.until("Discard this map? (y/n)")
    terminal.type("n\r\x1b[200~office\x1b[201~\r")
    terminal.until("Overwrite")
    terminal.type("y")
    terminal.until("Saved office.")
    assert [command["overwrite"] for command in service.sent("save_map")] == [False, False, False, True]
    assert not service.sent("drive") + service.sent("discard_map")
    terminal.type("xy")
    terminal.until("Discarded.")
    service.pose = {**POSE, "mode": "localizing"}
    terminal.until("LOCALIZING")
    terminal.type("ey")
    terminal.until(lambda: service.sent("start_mapping"))
    assert service.sent("start_mapping")[0]["extend"]


@pytest.mark.parametrize("kind", ["xterm", "dumb"])
def test_plain_output_is_ascii_and_the_services_words_stay_words(service, socket_path, kind):
    service.pose["reason"] = "a\x1b]0;title\x07b"
    with teleop(socket_path, "--plain", TERM=kind) as terminal:
        terminal.until(r"a\x1b]0;title\x07b")
        assert terminal.output.isascii()
        assert terminal.screen.title == ""
        assert (b"\x1b" in terminal.output) == (kind != "dumb")


def test_it_needs_a_terminal(service, capsys):
    assert piloc("teleop") == 2
    assert "ssh -t" in capsys.readouterr().err
