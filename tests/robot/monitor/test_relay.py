import base64
import io
import json
import re
import signal
import zipfile
import zlib
from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.exceptions import ConnectionClosed

from piloc.framing import ProtocolError
from robot.monitor import outbox, page_session, server
from robot.server.tokens import Tokens
from robot.settings.network import MonitorSettings
from robot.settings.sections import Settings
from robot.util.files import write_secret
from tests.robot.live import live
from tests.robot.monitor.support import dial, monitor_of, opened, unannounced
from tests.robot.support import PATIENCE, started, wait_until


@pytest.fixture(scope="module")
def run():
    with live(speed=1) as run, monitor_of(run.address) as run.monitor:
        yield run


@pytest.fixture
def limiter(run, monkeypatch):
    """No turn runs out, so only a stop or a leaving ends one."""
    monkeypatch.setattr("robot.service.drive_control.LEASE_S", 1e6)
    wait_until(lambda: run.device("wheels")["state"] == "working")
    yield run.service.hardware.drivetrain.limiter
    wait_until(lambda: run.service._server.clients == 0)


def test_a_page_sees_everything_unasked(run):
    with opened(run.monitor) as tab:
        picture = tab.next("map")
        assert (
            len(zlib.decompress(base64.b64decode(picture["cells"]))) == picture["width"] * picture["height"]
        )
        assert len(base64.b64decode(tab.next("scan")["ranges"])) > 400
        assert tab.next("particles")["count"] > 0
        assert "lidar" in tab.next("health")["devices"]
        assert len(tab.next("pose", status="tracking")["cov"]) == 9


def test_a_saved_map_can_be_downloaded(run):
    with opened(run.monitor) as tab:
        archive = zipfile.ZipFile(io.BytesIO(base64.b64decode(tab.ask("download_map", name="demo")["zip"])))
    assert sorted(archive.namelist()) == ["demo.pgm", "demo.yaml"]


def test_one_page_drives_and_losing_it_stops_the_robot(run, limiter, monkeypatch):
    halts, halt = [], limiter.halt
    monkeypatch.setattr(limiter, "halt", lambda: (halt(), halts.append(True)))
    with opened(run.monitor) as first, opened(run.monitor) as second:
        assert first.drive(0.1)["ok"]
        assert "another client is driving" in second.drive(0.1)["error"]
        halts.clear()
        first.link.close_socket()
        wait_until(lambda: halts)
        assert second.drive(0.1)["ok"]
        with opened(run.monitor) as third:
            assert third.ask("stop")["ok"]
            assert "stopped the robot" in second.drive(0.1)["error"]


def test_a_drive_that_arrives_late_moves_nothing(run, limiter, monkeypatch):
    speeds = []
    monkeypatch.setattr(limiter, "command", lambda v, omega: speeds.append(v))
    with opened(run.monitor) as tab:
        old = tab.next("tick")["stamp"]
        while tab.next("tick")["stamp"] <= old + 0.6:
            pass
        for stamp in (old, None, "now", 1e9):
            assert "too slow" in tab.ask("drive", v=0.3, omega=0, stamp=stamp)["error"]
        assert tab.ask("drive", v=0, omega=0, stamp=old)["ok"]
        assert not tab.drive(None)["ok"]
        assert tab.drive(0.2)["ok"]
    assert speeds == [0, 0.2]


@pytest.mark.parametrize(
    "bad",
    [
        "hello",
        "[]",
        b"\xff\x00",
        '{"type": "drive", "v": NaN, "omega": 0}',
        '{"type": "drive", "v": 1e999, "omega": 0}',
        '{"id": 1' + "0" * 40 + "}",
        '{"id": "\\ud800"}',
        '{"a":' + "[" * 9 + "]" * 9 + "}",
        '{"a":' + "[" * 2000 + "]" * 2000 + "}",
        '{"a":"' + "x" * 5000 + '"}',
    ],
    ids=lambda bad: str(bad[:40]),
)
def test_a_bad_message_costs_only_its_sender(run, bad):
    with opened(run.monitor) as bystander, opened(run.monitor) as tab:
        tab.link.send(bad)
        with pytest.raises(ConnectionClosed) as closed:
            tab.next("reply")
        assert closed.value.rcvd.code in (1008, 1009)
        assert bystander.ask("list_maps")["ok"]


@given(st.text() | st.binary() | st.dictionaries(st.text(), st.floats() | st.integers()).map(json.dumps))
def test_any_message_is_parsed_or_refused(text):
    with suppress(ProtocolError):
        assert page_session.parse(text) == json.loads(text)


def test_the_rate_is_limited(run, monkeypatch):
    monkeypatch.setattr(page_session, "MAX_RATE", 0.5)
    with opened(run.monitor) as tab:
        tab.send("list_maps")
        assert "messages a second" in tab.next("error")["error"]


def test_pages_and_connections_are_counted(socket_path, monkeypatch):
    with monitor_of(socket_path, max_viewers=1) as monitor, opened(monitor) as first:
        with unannounced(monitor) as second:
            second.send("auth")
            assert "monitor.max_viewers" in second.read()["error"]
        monkeypatch.setattr(server, "MAX_CONNECTIONS", 1)
        with dial(monitor) as stream:
            assert stream.recv(1) == b""
        assert first.next("tick")


def test_a_page_that_never_reads_holds_up_nobody_and_is_dropped(run, monkeypatch):
    monkeypatch.setattr(run.service.recorder, "health", lambda: bytes(4_000_000))
    with opened(run.monitor) as reader:
        reader.ask("subscribe", topics=[])
        monkeypatch.setattr(page_session, "STALL_S", 0.5)
        with opened(run.monitor, max_queue=0):
            seen = reader.next("pose")["seq"]
            while run.service._server.clients > 1:
                assert seen <= (seen := reader.next("pose")["seq"])
            assert reader.ask("list_maps")["ok"]


def test_the_page_is_told_when_the_service_goes_and_comes(socket_path, monkeypatch):
    monkeypatch.setattr("piloc.follower.RETRY_S", 0.02)
    absent = f"no service answers at {socket_path} (it is not running)"
    with monitor_of(socket_path) as monitor, opened(monitor) as tab:
        assert tab.service == {"type": "service", "up": False, "error": absent}
        for _ in range(2):
            assert "not answering" in tab.ask("search")["error"]
            with live(lidar=None, speed=1) as run:
                socket_path.unlink(missing_ok=True)
                socket_path.symlink_to(run.address)
                tab.next("service", up=True)
                assert tab.next("map")["name"]
            assert tab.next("service", up=False)["error"]


def drained(box):
    return [json.loads(text) for text in iter(box.take, None)]


def test_poses_are_paced_and_the_newest_wins():
    now = 0.0
    box = outbox.Outbox(lambda: now)
    box.put({"type": "pose", "seq": 0})
    assert drained(box) == [{"type": "pose", "seq": 0}]
    for seq in range(1, 1000):
        box.put({"type": "pose", "seq": seq})
    box.put({"type": "reply"})
    assert drained(box) == [{"type": "reply"}]
    now = outbox.GAPS_S["pose"]
    assert drained(box) == [{"type": "pose", "seq": 999}]


def test_waiting_tiles_merge_until_the_map_changes():
    box = outbox.Outbox()
    box.put({"type": "tiles", "tiles": [[5, 5, "old"]]})
    box.put({"type": "map"})
    box.put({"type": "tiles", "tiles": [[0, 0, "a"], [1, 0, "b"]]})
    box.put({"type": "tiles", "tiles": [[0, 0, "c"]]})
    assert drained(box) == [{"type": "map"}, {"type": "tiles", "tiles": [[0, 0, "c"], [1, 0, "b"]]}]


@pytest.mark.parametrize(("keys", "most"), [({}, outbox.MAX_REPLIES), ({"zip": b""}, outbox.MAX_DOWNLOADS)])
def test_unread_replies_are_bounded(keys, most):
    box = outbox.Outbox()
    for _ in range(most):
        box.put({"type": "reply", **keys})
    with pytest.raises(ProtocolError, match="unread"):
        box.put({"type": "reply", **keys})


def page_of(process):
    url = next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
    return SimpleNamespace(url=url)


def test_the_command_serves_until_it_is_told_to_stop(run):
    with started("monitor", "--listen", 0, "--connect", run.address) as process:
        with opened(page_of(process)) as tab:
            assert tab.next("pose")
            process.send_signal(signal.SIGTERM)
            assert process.wait(PATIENCE) == 0
        assert process.stderr.read() == ""


def test_a_token_can_be_required_on_the_loopback(run, tmp_path):
    write_secret(file := tmp_path / "tokens.toml", (tokens := Tokens.fresh()).as_toml())
    words = "--listen", 0, "--connect", run.address, "--set", f"access.tokens_file={file}"
    with started("monitor", "--require-token", *words) as process:
        with unannounced(page := page_of(process)) as tab:
            tab.send("auth", token=None)
            assert "needs a token" in tab.read()["error"]
        with opened(page, tokens.control) as tab:
            assert tab.welcome["right"] == "control"


def test_the_demo_serves_the_page_though_its_port_is_taken(run):
    taken = run.monitor.url.removeprefix("http://").rstrip("/")
    with pytest.raises(ValueError, match="choose a free port"):
        server.Monitor(Settings(monitor=MonitorSettings(taken)), run.address)
    with started("demo", "--set", f"monitor.listen={taken}") as process:
        with opened(page_of(process)) as tab:
            assert tab.welcome["kidnap"]
            assert tab.ask("kidnap")["ok"]
        process.terminate()
        assert process.wait(PATIENCE) == 0
