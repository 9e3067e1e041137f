"""The command line as people and scripts meet it."""

import json
import re
import signal
import socket
from importlib.metadata import version

import click
import msgpack
import pytest

from estimator.geometry import Pose
from piloc.client import Client
from robot import cli
from robot.util.terminal import LiveLine
from tests.robot.support import PATIENCE, piloc, started


def every_command(command=cli.piloc, words=()):
    yield words, command
    context = click.Context(command)
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from every_command(command.get_command(context, name), (*words, name))


def test_every_help_has_an_example_and_explains_every_option(capsys):
    commands = dict(every_command())
    assert ("mapping", "save") in commands
    for words, command in commands.items():
        assert piloc(*words, "--help") == 0
        text = capsys.readouterr().out
        assert " ".join(["piloc", *words]) in text.partition("Example")[2]
        assert "...\n" not in text.partition("Commands:")[2], "a summary is cut short"
        assert all(option.help for option in command.params if isinstance(option, click.Option)), words


def test_version(capsys):
    assert piloc("--version") == 0
    assert capsys.readouterr().out == f"piloc {version('piloc')}\n"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("replya", "did you mean replay?"),
        ("replay", "See `piloc replay --help`"),
        ("run --map a.yaml --speed 2", "give --log"),
        ("run --initial 0 0 0", "give --map"),
        ("run --log a.clf --map a.yaml --listen here", "HOST:PORT"),
        ("run --log a.clf --speed nan", "finite"),
        ("demo --speed 0", "--speed"),
        ("mapping", "Missing command"),
        ("monitor --connect 127.0.0.1:1", "not a socket file"),
        ("token --set access.tokens_file=/dev/null/tokens.toml", "fix access.tokens_file"),
        ("watch", "start `piloc run`"),
        ("watch --connect robot.local", "HOST:PORT"),
        ("set-pose 1 2", "See `piloc set-pose --help`"),
        ("set-pose 1 2 -90", "for -90°, give -1.571"),
        ("run --initial 0 0 180", "radians"),
        ("run a.clf", "(a.clf). See"),
        ("replay \x1b[2J --map a.yaml --out a.csv", r"\x1b[2J: no such file"),
    ],
)
def test_a_mistake_gets_one_message(line, words, capsys):
    assert piloc(*line.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message


def test_a_live_line_never_wraps_or_obeys_its_text(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "11")
    with LiveLine() as line:
        line.show("a\x07\nbcdefghijk")
    assert capsys.readouterr().out == "\ra\\x07 bcde\x1b[K\n"


def test_a_five_line_client_gets_right_poses_up_to_the_logs_last(drive, socket_path):
    lines = drive.log.read_text().splitlines(True)
    words = ["--log", "/dev/stdin", "--speed", 100, "--map", drive.map, "--initial", *drive.start]
    with started("run", *words, "--listen", "127.0.0.1:0", stdin=-1) as service:
        # The rest of the log is held back until the client is there.
        print(*lines[:10], sep="", end="", file=service.stdin, flush=True)
        port = int(service.stderr.readline().rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as stream:
            messages = msgpack.Unpacker(stream.makefile("rb", buffering=0))
            hello = next(messages)
            print(*lines[10:], sep="", end="", file=service.stdin)
            service.stdin.close()
            poses = list(messages)
        assert service.wait(PATIENCE) == 0
        assert "40 scans, of which 0 were dropped" in service.stderr.read()
    assert (hello["type"], hello["protocol"]) == ("hello", 1)
    assert [pose["seq"] for pose in poses] == sorted({pose["seq"] for pose in poses})
    last = poses[-1]
    assert (last["t"], last["status"], len(last["cov"])) == (max(drive.truth), "tracking", 9)
    assert Pose(last["x"], last["y"]).distance_to(drive.truth[last["t"]]) < 0.06
    assert not socket_path.exists()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_service_cleanly(drive, socket_path, number):
    with started("run", "--log", drive.log, "--speed", 0.001, "--map", drive.map) as service:
        assert str(socket_path) in service.stderr.readline()
        with Client() as client:
            next(client.poses())
            service.send_signal(number)
            assert {message["type"] for message in client} <= {"pose"}
        assert service.wait(PATIENCE) == 0
        assert service.stderr.read().startswith("Stopped after")
    assert not socket_path.exists()


def test_a_stalled_source_cannot_keep_the_service_from_stopping(drive):
    with started("run", "--log", "/dev/stdin", "--speed", 100, "--map", drive.map, stdin=-1) as service:
        print(*drive.log.read_text().splitlines()[:10], sep="\n", file=service.stdin, flush=True)
        service.stderr.readline()
        with Client() as client:
            assert any(pose["t"] == 0.8 for pose in client.poses())
        service.terminate()
        assert service.wait(PATIENCE) == 0


def test_the_demo_can_be_watched_and_scores_itself_at_ctrl_c():
    with started("demo", "--speed", 4) as demo:
        assert any("piloc watch" in line for line in demo.stderr)
        with started("watch") as piped, started("watch") as interrupted:
            assert any(json.loads(line)["status"] == "tracking" for line in piped.stdout)
            piped.stdout.close()
            assert (piped.wait(PATIENCE), piped.stderr.read()) == (141, "")
            interrupted.stdout.readline()
            interrupted.send_signal(signal.SIGINT)
            assert interrupted.communicate(timeout=PATIENCE)[1] == ""
            assert interrupted.returncode == 130
        demo.send_signal(signal.SIGINT)
        shown, _ = demo.communicate(timeout=PATIENCE)
    assert demo.returncode == 0
    assert float(re.search(r"median (\S+) cm", shown)[1]) < 10


def test_the_demo_stops_after_its_seconds_and_can_record_them(capsys, tmp_path):
    assert piloc("demo", "--seconds", 5, "--speed", 20, "--seed", 3, f"--set=record.folder={tmp_path}") == 0
    assert re.search(r"Stopped after [12]\d scans", capsys.readouterr().err)
    assert piloc("inspect", tmp_path / "drive-0001.piloc", "--json") == 0
    assert json.loads(capsys.readouterr().out)["scans"] >= 10
