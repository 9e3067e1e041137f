import http.client
import ssl
import subprocess
from contextlib import closing

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from piloc.errors import InputError
from robot.monitor import server
from robot.monitor.origin_check import OriginCheck
from robot.server.commands import Request
from robot.server.tokens import Tokens
from robot.settings.network import AccessSettings, MonitorSettings
from robot.settings.sections import Settings
from tests import needs
from tests.robot.live import live
from tests.robot.monitor.support import dial, monitor_of, opened, unannounced
from tests.robot.support import wait_until

TOKENS = Tokens("v" * 32, "c" * 32)
ARGUMENTS = {"v": 0.3, "omega": 0, "x": 1, "y": 1, "theta": 0, "name": "demo", "overwrite": True}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A monitor that asks for tokens, before a service that notes each command in place of doing it."""
    (tokens := tmp_path_factory.mktemp("access") / "tokens.toml").write_text(TOKENS.as_toml())
    tokens.chmod(0o600)
    with (
        live(lidar=None, speed=1) as run,
        monitor_of(run.address, AccessSettings(str(tokens)), hosts=("robot.test",)) as monitor,
    ):
        monitor.reached = []
        monitor.commands = sorted(
            {*run.service.handlers.table, "kidnap"} - {"subscribe", "latest", "list_maps", "download_map"}
        )
        for kind in monitor.commands:
            run.service.handlers.table[kind] = Request, lambda *_, kind=kind: monitor.reached.append(kind)
        yield monitor


@pytest.fixture
def monitor(guarded):
    guarded.reached.clear()
    guarded._tokens._blocked_until.clear()
    return guarded


def get(monitor, path, host="localhost"):
    with closing(http.client.HTTPConnection(host)) as web:
        web.sock = dial(monitor)
        web.request("GET", path)
        response = web.getresponse()
        return response.status, response.headers, response.read()


def test_the_control_token_reaches_every_command(monitor):
    with opened(monitor, TOKENS.control, host="robot.test") as tab:
        assert tab.welcome == {"type": "welcome", "right": "control", "kidnap": False}
        assert all(tab.ask(kind, v=0, omega=0)["ok"] for kind in monitor.commands)
    assert monitor.reached == monitor.commands


def test_the_view_token_watches_and_commands_nothing(monitor):
    with opened(monitor, TOKENS.view) as tab:
        assert tab.welcome["right"] == "view"
        assert tab.next("map")["name"]
        for kind in [*monitor.commands, "auth"]:
            assert "for viewing" in tab.ask(kind, token=TOKENS.control, **ARGUMENTS)["error"]
        assert tab.ask("list_maps")["maps"] == ["demo"]
    assert monitor.reached == []


@pytest.mark.parametrize("token", [None, "", "c" * 31, "C" * 32, 7, [TOKENS.control], "é"])
def test_without_a_token_nothing_is_seen_or_done(monitor, token, capfd):
    with unannounced(monitor) as tab:
        tab.send("auth", token=token)
        assert tab.read()["type"] == "error"
        with pytest.raises(ConnectionClosed) as closed:
            tab.ask("search")
    assert closed.value.rcvd.code == server.WRONG_TOKEN
    assert monitor.reached == []
    assert "ccc" not in "".join(capfd.readouterr()).lower()


def test_a_command_cannot_come_before_the_token(monitor):
    with unannounced(monitor) as tab:
        tab.send("search", token=TOKENS.control)
        assert "must be auth" in tab.read()["error"]
    assert monitor.reached == []


def test_a_connection_that_shows_no_token_is_closed(monitor, monkeypatch):
    monkeypatch.setattr(server, "AUTH_TIMEOUT_S", 0.01)
    with unannounced(monitor) as tab, pytest.raises(ConnectionClosed):
        tab.read()


@pytest.mark.parametrize(
    ("host", "origin"),
    [
        (None, "http://stranger.test"),
        (None, "http://127.0.0.1:1"),
        (None, "http://{}.stranger.test"),
        (None, "null"),
        (None, None),
        ("stranger.test", "http://{}"),
        ("localhost.stranger.test", "http://{}"),
    ],
)
def test_a_foreign_origin_or_host_is_turned_away(monitor, socket_path, host, origin):
    with monitor_of(socket_path) as tokenless:
        for target in (monitor, tokenless):
            with pytest.raises(InvalidStatus, match="403"), unannounced(target, host, origin):
                pass


def test_which_hosts_are_known():
    private, exposed = OriginCheck(False, [], False), OriginCheck(True, ["Robot.test"], False)
    for host in ["localhost:7448", "127.0.0.1", "[::1]:7448", "LOCALHOST."]:
        assert private.knows(host)
        assert exposed.knows(host)
    for host in ["192.0.2.7:7448", "[2001:db8::1]", "robot.test:443"]:
        assert not private.knows(host)
        assert exposed.knows(host)
    for host in ["", "a@localhost", "localhost,localhost", "127.0.0.1.test", "x.robot.test", "localhost\n"]:
        assert not exposed.knows(host)


def test_only_the_page_is_served_and_under_a_strict_policy(monitor):
    status, headers, body = get(monitor, "/?from=home")
    assert (status, headers.get_content_type()) == (200, "text/html")
    assert b"<html" in body
    policy = headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    for path in ["/../server.py", "/%2e%2e/server.py", "/server.py", "/page/"]:
        assert get(monitor, path)[0] == 404
    assert get(monitor, "/", host="stranger.test")[0] == 403


def test_beyond_the_loopback_it_will_not_start_without_tokens(tmp_path, socket_path):
    settings = Settings(monitor=MonitorSettings("0.0.0.0:0"), access=AccessSettings(str(tmp_path / "none")))
    with pytest.raises(InputError, match="needs tokens"):
        server.Monitor(settings, socket_path)


def test_tls(tmp_path, socket_path):
    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    openssl = [needs.program("openssl"), *request.split(), "-addext", "subjectAltName=DNS:localhost"]
    subprocess.run([*openssl, "-out", cert, "-keyout", key], check=True, capture_output=True)
    secure = {"host": "localhost", "ssl": ssl.create_default_context(cafile=cert)}
    with monitor_of(socket_path, AccessSettings(tls_cert=cert, tls_key=key)) as monitor:
        assert monitor.url.startswith("https://")
        with opened(monitor, origin="https://{}", **secure) as tab:
            assert tab.welcome["right"] == "control"
        with pytest.raises(InvalidStatus, match="403"), unannounced(monitor, **secure):
            pass
        with pytest.raises(ConnectionError):
            get(monitor, "/")


def test_a_wrong_token_delays_the_next_guess_and_no_token_does_not(monitor, monkeypatch):
    def answer(token):
        with unannounced(monitor) as tab:
            tab.send("auth", token=token)
            return tab.read()

    answer(None)
    assert answer(TOKENS.view)["type"] == "welcome"
    monkeypatch.setattr("robot.server.auth.RETRY_S", 1e6)
    answer("a guess")
    assert "try again" in answer(TOKENS.control)["error"]


def test_a_flood_of_silent_connections_cannot_keep_a_page_out(monitor, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 3)
    with dial(monitor) as oldest, dial(monitor), dial(monitor), opened(monitor, TOKENS.view) as tab:
        assert tab.welcome["right"] == "view"
        assert oldest.recv(1) == b""


def test_pages_that_only_watch_cannot_keep_a_driver_out(monitor, monkeypatch):
    wait_until(lambda: not monitor._pages.total())
    monkeypatch.setattr(monitor, "_places", dict.fromkeys(monitor._places, 1))
    with opened(monitor, TOKENS.view), opened(monitor, TOKENS.control), unannounced(monitor) as third:
        third.send("auth", token=TOKENS.view)
        assert "max_viewers" in third.read()["error"]
