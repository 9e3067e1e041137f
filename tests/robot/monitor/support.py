import json
import socket
from contextlib import contextmanager
from urllib.parse import urlsplit

from websockets.sync.client import connect

from robot.monitor.server import Monitor
from robot.settings.network import AccessSettings, MonitorSettings
from robot.settings.sections import Settings
from tests.robot.support import PATIENCE


def monitor_of(service, access=None, **settings):
    chosen = Settings(monitor=MonitorSettings("127.0.0.1:0", **settings), access=access or AccessSettings())
    return Monitor(chosen, service).in_background()


def dial(monitor):
    return socket.create_connection(("127.0.0.1", urlsplit(monitor.url).port), PATIENCE)


class Tab:
    """Speaks as the page does."""

    def __init__(self, link):
        self.link = link

    def send(self, kind, **keys):
        self.link.send(json.dumps({"type": kind, **keys}))

    def read(self):
        return json.loads(self.link.recv(PATIENCE))

    def next(self, kind, **wanted):
        while not (message := self.read()).items() >= {"type": kind, **wanted}.items():
            pass
        return message

    def ask(self, kind, **keys):
        self.send(kind, id=7, **keys)
        return self.next("reply", id=7)

    def drive(self, v):
        """Tries again if this machine was too slow for the tick to be fresh."""
        while True:
            reply = self.ask("drive", v=v, omega=0, stamp=self.next("tick")["stamp"])
            if "too slow" not in reply.get("error", ""):
                return reply


@contextmanager
def unannounced(monitor, host=None, origin="http://{}", **options):
    """Whatever `host` it claims, it reaches only the monitor given."""
    host = host or urlsplit(monitor.url).netloc
    address = f"{'wss' if 'ssl' in options else 'ws'}://{host}/ws"
    options = {"max_size": None, "open_timeout": PATIENCE, "close_timeout": 0.1, **options}
    with (
        dial(monitor) as stream,
        connect(address, sock=stream, origin=origin and origin.format(host), **options) as link,
    ):
        yield Tab(link)


@contextmanager
def opened(monitor, token=None, **options):
    with unannounced(monitor, **options) as tab:
        tab.send("auth", token=token)
        tab.welcome = tab.next("welcome")
        tab.service = tab.next("service")
        yield tab
