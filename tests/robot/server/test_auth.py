"""Every server here is on the loopback. `tokens` has it treated as an address beyond this machine."""

import math
import random
import socket
import subprocess
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from io import BytesIO
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from maps.files import load_map
from piloc.client import Client
from piloc.errors import Denied, InputError, Refused
from piloc.framing import pack
from robot.server.tokens import Right, Tokens, needs_token, tokens_path
from robot.settings.network import AccessSettings, SocketSettings
from robot.settings.sections import Settings
from robot.tools.simulated_robot import SimulatedRobot
from tests import needs
from tests.robot.server.test_server import serving
from tests.robot.service.test_service import running
from tests.robot.support import PATIENCE, RawClient, piloc, wait_until

SAMPLE = Path(__file__).parent / "samples" / "tokens-1.toml"
ARGUMENTS = {"name": "other", "x": 1, "y": 1, "theta": 0, "v": 0.2, "omega": 0, "topics": []}


@pytest.fixture
def tokens(monkeypatch, capsys):
    monkeypatch.setattr("robot.server.auth.needs_token", lambda host: True)
    assert piloc("token") == 0
    capsys.readouterr()
    return Tokens.load(AccessSettings())


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder, pairs = tmp_path_factory.mktemp("tls"), []
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=piloc".split()  # noqa: SIM905
    for name in ("ours", "other"):
        cert, key = str(folder / f"{name}.pem"), str(folder / f"{name}.key")
        line = [needs.program("openssl"), *request, "-out", cert, "-keyout", key]
        subprocess.run(line, check=True, capture_output=True)
        pairs.append(AccessSettings(tls_cert=cert, tls_key=key))
    return pairs


@contextmanager
def robot_on_tcp():
    with (
        SimulatedRobot("A1", "bridge", speed=1) as robot,
        robot.service(Settings(socket=SocketSettings(listen="0"))) as service,
        ThreadPoolExecutor(1) as pool,
    ):
        outcome = pool.submit(service.run)
        try:
            yield robot, service, service.addresses[1]
        finally:
            service.stop()
        outcome.result(PATIENCE)


def last_words(address, data):
    """The types of all that comes before the server closes."""
    kinds = []
    with RawClient(address) as client, suppress(ConnectionError):
        client.socket.sendall(data)
        client.socket.shutdown(socket.SHUT_WR)
        for message in client.messages:
            kinds.append(message["type"])
    return kinds


def test_only_the_loopback_goes_without_a_token():
    assert not any(map(needs_token, ["127.0.0.1", "127.8.0.1", "::1", "localhost"]))
    assert all(map(needs_token, ["0.0.0.0", "::", "", "192.0.2.1", "robot.local", "localhost.example"]))


def test_with_no_tokens_the_service_refuses_to_start(monkeypatch, drive, capsys):
    monkeypatch.setattr("robot.server.auth.needs_token", lambda host: True)
    assert piloc("run", "--log", drive.log, "--map", drive.map, "--listen", "0") == 2
    said = capsys.readouterr().err
    assert "piloc token" in said
    assert "Listening" not in said


def test_tokens_are_made_once_kept_private_and_replaced_on_request(tokens, capsys):
    path = tokens_path(AccessSettings())
    assert piloc("token", "view") == 0
    assert capsys.readouterr().out == f"{tokens.view}\n"
    assert tokens.control not in repr(tokens)
    assert piloc("token", "--new") == 0
    assert path.stat().st_mode & 0o777 == 0o600
    assert Tokens.load(AccessSettings()).right_of(tokens.control) is Right.NONE
    path.chmod(0o644)
    with pytest.raises(InputError, match="chmod"):
        Tokens.load(AccessSettings())


def test_a_tokens_file_reads_however_saved_and_a_damaged_one_is_not_quoted(tmp_path):
    text, settings = SAMPLE.read_text(), AccessSettings(str(path := tmp_path / "tokens.toml"))
    path.touch(0o600)
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        path.write_text(text, encoding, newline="\r\n")
        assert Tokens.load(settings).right_of("sample-view-token-not-a-secret") is Right.VIEW
    for old, new in [('"', ""), ("= 1", "= 2"), ("-control-", "-view-"), ("-token-not-a-secret", "")]:
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match="piloc token --new") as caught:
            Tokens.load(settings)
        assert "sample-" not in str(caught.value)


@given(st.none() | st.text() | st.binary() | st.integers() | st.lists(st.text()))
def test_nothing_but_a_token_earns_a_right(guess):
    assert Tokens.fresh().right_of(guess) is Right.NONE


def test_neither_an_unauthenticated_client_nor_a_viewer_can_move_the_robot_or_change_a_map(tokens, capsys):
    with robot_on_tcp() as (robot, service, address), RawClient(address) as viewer:
        session = service.loop.session
        assert viewer.ask({"type": "auth", "token": tokens.view})["right"] == "view"
        assert viewer.ask({"type": "auth", "token": "more"})["right"] == "view"
        for kind in service.handlers.table:
            assert last_words(address, pack({"type": kind, **ARGUMENTS})) == ["hello", "error"]
            error = viewer.ask({"type": kind, **ARGUMENTS}).get("error", "")
            assert ("control token" in error) == (
                kind not in ("subscribe", "latest", "list_maps", "download_map")
            )
        assert viewer.next("pose")["mode"] == "localizing"
        assert service.loop.session is session
        assert robot.bridge.speeds == (0, 0)
        with Client(address, token=tokens.control) as driver:
            wait_until(lambda: driver.drive(0.2, 0) or robot.bridge.speeds != (0, 0))
    said = "".join(capsys.readouterr())
    assert "no TLS" in said
    assert tokens.view not in said
    assert tokens.control not in said


def test_bad_input_costs_only_its_sender():
    rng, drive = random.Random(1), pack({"type": "drive", "v": 0.2, "omega": 0})
    with robot_on_tcp() as (robot, _, address), Client(address) as bystander:
        for data in [
            b"POST / HTTP/1.1\r\nOrigin: http://other.example\r\n\r\n",
            pack({"type": "drive", "v": 0.2, "omega": 0, "more": bytes(5000)}),
            b"\x81\xa1a" + b"\x91" * 3000 + b"\x00",
            b"\x81\xa1a" * 9 + b"\x00",
        ]:
            assert [kind for kind in last_words(address, data + drive) if kind != "pose"] == [
                "hello",
                "error",
            ]
        for _ in range(40):
            last_words(address, bytes([rng.randrange(0x80, 0x90)]) + rng.randbytes(rng.randrange(6000)))
        with RawClient(address) as careless:
            for speed in (math.nan, math.inf, -1e300, "1", None):
                assert not careless.ask({"type": "drive", "v": speed, "omega": 0})["ok"]
                assert not careless.ask({"type": "drive", "v": 0, "omega": speed})["ok"]
        assert robot.bridge.speeds == (0, 0)
        bystander.stop()
        assert next(bystander.poses())["mode"] == "localizing"


def test_a_wrong_token_bars_its_address_for_a_while(tokens, monkeypatch):
    monkeypatch.setattr("robot.server.auth.time", type("Clock", (), {"monotonic": lambda: now}))
    with serving() as server:
        now = 0.0
        with pytest.raises(Denied, match="is wrong"):
            Client(server.addresses[1], token=tokens.control[:-1])
        now = 0.9
        with pytest.raises(Denied, match="try again"):
            Client(server.addresses[1], token=tokens.control)
        now = 1.1
        Client(server.addresses[1], token=tokens.control).close()


def test_a_silent_new_connection_gets_only_hello_and_is_closed(tokens, monkeypatch):
    monkeypatch.setattr("robot.server.server.AUTH_TIMEOUT_S", 0.05)
    with serving() as server, RawClient(server.addresses[1]) as silent:
        server.publish({"type": "pose"})
        hello, error = silent.messages
    assert hello["right"] == "none"
    assert "no token" in error["error"]


def test_unauthenticated_connections_do_not_count_as_clients(tokens, monkeypatch):
    monkeypatch.setattr("robot.server.server.AUTH_TIMEOUT_S", 10 * PATIENCE)
    monkeypatch.setattr("robot.server.server.MAX_UNAUTHENTICATED", 3)
    with serving(max_clients=2) as server, ExitStack() as stack:
        crowd = [stack.enter_context(RawClient(server.addresses[1])) for _ in range(10)]
        assert "too many" in crowd[6].next("error")["error"]
        with Client(server.addresses[1], token=tokens.view) as far, Client() as near:
            assert (far.right, near.right, server.clients) == ("view", "control", 2)


def test_commands_take_a_token_from_a_file_or_the_environment(tokens, tmp_path, monkeypatch, capsys):
    (file := tmp_path / "view.token").write_text(f"{tokens.view}\r\n", "utf-16")
    with serving() as server:
        words = "search", "--connect", server.addresses[1]
        assert piloc(*words) == 2
        assert "PILOC_TOKEN" in capsys.readouterr().err
        monkeypatch.setenv("PILOC_TOKEN", tokens.control)
        assert piloc(*words, "--token-file", file) == 2
        assert "control token" in capsys.readouterr().err
        assert piloc(*words, "--token-file", tokens_path(AccessSettings())) == 2
        assert tokens.view not in capsys.readouterr().err
        with Client(server.addresses[1]) as client:
            assert client.right == "control"


def test_tls_carries_everything_past_a_stuck_handshake(tokens, certificates, monkeypatch):
    monkeypatch.setattr("robot.server.server.AUTH_TIMEOUT_S", 10 * PATIENCE)
    ours, big = certificates[0], {"type": "pose", "padding": random.Random(0).randbytes(1_000_000)}
    with serving(access=ours) as server, RawClient(address := server.addresses[1]) as stuck:
        stuck.socket.sendall(b"\x16\x03\x01\x02")
        with Client(address, token=tokens.view, cert=ours.tls_cert) as client:
            # One record that holds more than a message may.
            client._inbox.transport.stream.sendall(
                pack({"type": "subscribe", "topics": [], "more": bytes(3000)}) * 4
            )
            assert [client._inbox._receive()["ok"] for _ in range(4)] == [True] * 4
            server.publish(big)
            assert next(client.poses()) == big
        Client().close()


def test_tls_talks_only_to_the_pinned_certificate_and_never_in_the_clear(tokens, certificates):
    ours, other = certificates
    with serving(access=ours) as server:
        with pytest.raises(ConnectionError, match="not the pinned"):
            Client(server.addresses[1], token=tokens.view, cert=other.tls_cert)
        with suppress(msgpack.UnpackException, TypeError):  # TLS's alert is no msgpack map
            assert last_words(server.addresses[1], pack({"type": "auth", "token": tokens.view})) == []
        assert server.clients == 0
    with serving() as server, pytest.raises(ConnectionError, match="does not speak TLS"):
        Client(server.addresses[1], token=tokens.view, cert=ours.tls_cert)
    mismatched = AccessSettings(tls_cert=ours.tls_cert, tls_key=other.tls_key)
    with pytest.raises(InputError, match="matching pair"), serving(access=mismatched):
        pass


def test_a_download_is_the_saved_map_and_only_from_the_folder(drive, tmp_path):
    with running(drive), Client() as client:
        zipfile.ZipFile(BytesIO(client.download_map("flat"))).extractall(tmp_path)
        with pytest.raises(Refused, match="no map named"):
            client.download_map(str(tmp_path / "flat.yaml"))
    np.testing.assert_array_equal(load_map(tmp_path / "flat.yaml").cells, drive.grid.cells)


def test_viewers_cannot_take_the_places_of_local_clients_or_of_drivers(tokens):
    with serving(max_clients=1) as server:
        local, remote = server.addresses
        with Client(remote, token=tokens.view), Client(remote, token=tokens.control), Client(local):
            with pytest.raises(ConnectionError, match="max_clients"):
                Client(remote, token=tokens.view)
            assert server.clients == 3
