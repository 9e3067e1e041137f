import socket
import stat
import threading
import tracemalloc
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from piloc.address import HostPort, parse_address, private_folder
from piloc.client import Client
from piloc.errors import InputError
from piloc.framing import MAX_RATE, pack
from robot.server.commands import Request, Subscribe
from robot.server.connection import MAX_WAITING
from robot.server.dispatch import Dispatcher
from robot.server.listeners import open_listeners
from robot.server.server import Server
from robot.settings.network import SocketSettings
from tests.robot.support import PATIENCE, RawClient, wait_until


@contextmanager
def serving(max_clients=8, access=None):
    with open_listeners(SocketSettings(listen="0")) as listeners:
        server = Server(listeners.values(), max_clients, access)
        server.addresses = list(listeners)
        commands = {
            "subscribe": (Subscribe, lambda client, request: server.subscribe(client, request.topics)),
            "search": (Request, lambda client, request: 1 / 0),
        }
        thread = threading.Thread(target=server.serve, args=(Dispatcher(server, commands),), daemon=True)
        thread.start()
        try:
            yield server
            assert thread.is_alive() or not server.clients
        finally:
            server.stop()
            thread.join(PATIENCE)
            server.close()
        assert not thread.is_alive()


@pytest.fixture
def server():
    with serving() as running:
        yield running


def test_both_sockets_greet_and_then_give_the_newest_pose_unasked(server):
    server.publish({"type": "pose", "seq": 1})
    server.publish({"type": "pose", "seq": 2})
    assert server.addresses[1].host == "127.0.0.1"
    for address in server.addresses:
        with Client(str(address)) as client:
            assert next(client.poses()) == {"type": "pose", "seq": 2}


def test_topics_come_only_while_subscribed(server):
    server.publish({"type": "map", "name": "shed"})
    with Client() as client:
        assert not server.wants("scan")
        client.subscribe("map", "scan")
        assert server.wants("scan")
        assert next(iter(client))["name"] == "shed"
        client.subscribe()
        for kind in ("scan", "map", "pose"):
            server.publish({"type": kind})
        assert next(iter(client)) == {"type": "pose"}


def test_a_stalled_client_holds_up_nobody_costs_bounded_memory_and_then_gets_the_newest(server, socket_path):
    padding = bytes(50_000)
    with RawClient(socket_path) as stalled, Client() as lively:
        poses = lively.poses()
        tracemalloc.start()
        try:
            for seq in range(300):
                server.publish({"type": "pose", "seq": seq, "padding": padding})
                assert next(poses)["seq"] == seq
            held, _ = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert held < 20 * len(padding)
        server.stop()
        late = [message["seq"] for message in stalled.messages if message["type"] == "pose"]
    assert late[-1] == 299
    assert len(late) < 10
    assert server.dropped == 300 - len(late)


def test_a_stalled_client_cannot_keep_the_server_from_stopping(socket_path, monkeypatch):
    monkeypatch.setattr("robot.server.server.SHUTDOWN_TIMEOUT_S", 0.01)
    with serving() as server, RawClient(socket_path) as stalled:
        stalled.next("hello")
        server.publish({"type": "pose", "padding": bytes(2_000_000)})
        server.stop()
        wait_until(lambda: server.clients == 0)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"G", "msgpack map"),
        (pack({"a": bytes(5000)}), "at most 4096 bytes"),
        (b"\x80" * 20 * MAX_RATE, "a second"),
    ],
    ids=["foreign", "long", "flood"],
)
def test_a_breach_costs_only_that_client_its_connection(server, socket_path, data, complaint):
    with Client() as bystander, RawClient(socket_path) as careless:
        careless.socket.sendall(data)
        assert complaint in careless.next("error")["error"]
        assert list(careless.messages) == []
        server.publish({"type": "pose"})
        assert next(bystander.poses()) == {"type": "pose"}


def test_a_client_that_never_reads_its_replies_is_let_go(server, socket_path, monkeypatch):
    monkeypatch.setattr("robot.server.connection.MAX_RATE", 10**6)
    with RawClient(socket_path) as deaf:
        deaf.next("hello")
        with suppress(ConnectionError):
            deaf.socket.sendall(b"\x80" * 10 * MAX_WAITING)
        wait_until(lambda: server.clients == 0)


def test_a_command_to_a_service_that_has_gone_is_no_broken_pipe():
    with serving():
        client = Client()
    with client, pytest.raises(ConnectionError, match="has stopped"):
        client.search()


def test_a_name_that_is_not_utf_8_costs_nobody_the_stream(server):
    with Client() as client:
        server.publish({"type": "pose", "reason": "caf\udce9"})
        assert next(client.poses())["reason"] == "caf?"


def test_a_client_too_many_is_told_so_and_a_place_is_freed_by_leaving():
    with serving(max_clients=1) as server:
        with Client(), pytest.raises(ConnectionError, match=r"socket\.max_clients"):
            Client()
        wait_until(lambda: server.clients == 0)
        Client().close()


def test_a_fault_in_a_command_is_an_error_reply(server, socket_path, capsys):
    with RawClient(socket_path) as client:
        assert "inside piloc" in client.ask({"type": "search"})["error"]
        assert client.ask({"type": "subscribe", "id": "a", "topics": []}) == {
            "type": "reply",
            "id": "a",
            "ok": True,
        }
    assert "ZeroDivisionError" in capsys.readouterr().err


def test_a_stale_socket_is_replaced_and_ours_is_private_and_removed(socket_path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(socket_path))
    with serving(), Client():
        assert stat.S_IMODE(socket_path.stat().st_mode) == 0o660
    assert not socket_path.exists()


def test_a_live_socket_is_left_alone(server, socket_path):
    with pytest.raises(InputError, match="another service"), open_listeners(SocketSettings()):
        pass
    with open_listeners(SocketSettings(), fall_back=True) as listeners:
        assert [path.parent for path in listeners if path != socket_path] == [socket_path.parent]
    Client().close()


def test_a_file_in_the_sockets_place_is_left_alone(socket_path):
    socket_path.write_text("notes")
    with pytest.raises(InputError, match="not a socket"), open_listeners(SocketSettings(), fall_back=True):
        pass
    assert socket_path.read_text() == "notes"


def test_places_that_cannot_be_listened_on_are_named(server, socket_path):
    other = socket_path.with_name("other.sock")
    for settings, words in [
        (SocketSettings(str(other), str(server.addresses[1])), "in use"),
        (SocketSettings(str(other / "missing")), "No such file"),
        (SocketSettings(str(other) + "x" * 200), "too long"),
    ]:
        with pytest.raises(InputError, match=f"cannot listen on .*{words}"), open_listeners(settings):
            pass
    assert not other.exists()


def test_a_folder_that_others_may_write_to_is_not_trusted(tmp_path):
    folder = private_folder(tmp_path / "sockets")
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    folder.chmod(0o777)
    with pytest.raises(InputError, match="not a private folder"):
        private_folder(folder)


def test_addresses():
    assert parse_address("7447") == parse_address(":7447") == HostPort("127.0.0.1", 7447)
    assert parse_address("[::1]:80") == HostPort("::1", 80)
    assert parse_address("./a:1") == Path("a:1")
    with pytest.raises(InputError, match="HOST:PORT"):
        parse_address("robot:99999")


def test_a_pose_reaches_a_client_without_waking_the_servers_thread(server):
    with Client() as client:
        poses = client.poses()
        server.publish({"type": "pose", "seq": 0})
        next(poses)
        wait_until(lambda: not server._awake.locked())
        turns = server.turns
        for seq in range(1, 50):
            server.publish({"type": "pose", "seq": seq})
            assert next(poses)["seq"] == seq
        assert server.turns - turns < 10


def test_a_pose_never_overtakes_the_map_that_it_is_in(server, socket_path):
    with Client() as client:
        client.subscribe("map")
        messages = iter(client)
        for seq in range(50):
            server.publish({"type": "map", "name": str(seq)})
            server.publish({"type": "pose", "seq": seq})
            assert [next(messages)["type"] for _ in range(2)] == ["map", "pose"]
