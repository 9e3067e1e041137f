"""A scripted service, a real monitor, and a user's hands and eyes."""

import base64
import io
import select
import socket
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import msgpack
import numpy as np
from PIL import Image, ImageColor

from maps.grid import OccupancyGrid
from piloc.framing import PROTOCOL, pack
from robot.monitor.server import Monitor
from robot.service.messages import map_message
from robot.settings.network import AccessSettings, MonitorSettings
from robot.settings.sections import Settings
from tests.robot.support import PATIENCE, wait_until

SIZES = {
    "desktop": {"viewport": {"width": 1280, "height": 860}},
    "phone": {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True},
}
# A toast is soon gone or replaced, so each is noted as it comes.
_NOTE_TOASTS = """window.toasts = [];
new MutationObserver((changes) => {
    for (const { target, addedNodes } of changes) if (target.id === "toast") toasts.push(...addedNodes);
}).observe(document, { childList: true, subtree: true })"""


def monitored(service, tokens_file=None, listen="0"):
    """With tokens it is still on the loopback, as it would be behind a proxy."""
    monitor = MonitorSettings(listen=listen, hosts=("robot.test",) if tokens_file else ())
    settings = Settings(monitor=monitor, access=AccessSettings(tokens_file=tokens_file and str(tokens_file)))
    return Monitor(settings, service, kidnap=True).in_background()


@contextmanager
def new_page(browser, size, faults, **options):
    with browser.new_context(**SIZES[size], **options) as context:
        context.set_default_timeout(PATIENCE * 1000)
        context.add_init_script(_NOTE_TOASTS)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        yield page


def room(width=120, height=80, resolution=0.05, origin=(0.0, 0.0, 0.0)):
    cells = np.full((height, width), 100, np.int8)
    cells[1:-1, 1:-1] = 0
    return OccupancyGrid(cells, resolution, origin)


class Script:
    """A service that repeats `pose` and `health`, sends each client `once`, and agrees to every command."""

    def __init__(self):
        self.pose = {"type": "pose", "t": 0, "x": 2.0, "y": 1.0, "theta": 0.0, "cov": None, "fit": 1.0}
        self.pose |= {"mode": "localizing", "status": "tracking", "reason": "", "jumps": 0}
        self.health = {"type": "health", "uptime": 0, "dropped": {"scans": 0}, "devices": {}}
        self.health["motors"] = {"moving": False, "error": ""}
        self.once = [map_message("room.yaml", room())]
        self.replies = {"list_maps": {"maps": ["room.yaml"], "current": "room.yaml"}}
        self.commands = []
        self.quiet = self._leaving = False

    def sent(self, *kinds):
        return [command for command in self.commands if command["type"] in kinds]

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="piloc-")
        self.path = Path(self._folder.name, "piloc.sock")
        self._listener = socket.create_server(str(self.path), family=socket.AF_UNIX)
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.leave()
        self._folder.cleanup()

    def leave(self):
        self._leaving = True
        self._thread.join()

    def _accept(self):
        with self._listener:
            while not self._leaving:
                if select.select([self._listener], [], [], 0.05)[0]:
                    threading.Thread(
                        target=self._serve, args=self._listener.accept()[:1], daemon=True
                    ).start()

    def _serve(self, client):
        unpacker, told = msgpack.Unpacker(), 0
        with client, suppress(OSError):
            client.sendall(pack({"type": "hello", "protocol": PROTOCOL}))
            while not self._leaving:
                news = self.once[told:]
                told += len(news)
                client.sendall(b"".join(map(pack, news + ([] if self.quiet else [self.pose, self.health]))))
                if select.select([client], [], [], 0.2)[0]:
                    if not (data := client.recv(4096)):
                        return
                    unpacker.feed(data)
                for command in unpacker:
                    self.commands.append(command)
                    reply = {"type": "reply", "id": command["id"], "ok": True}
                    client.sendall(pack(reply | self.replies.get(command["type"], {})))


def reads(page, selector, words):
    page.locator(selector, has_text=words).first.wait_for()


def has_said(page, words):
    return words in page.evaluate("toasts.map((node) => node.textContent).join()")


def says(page, words):
    wait_until(lambda: has_said(page, words))


def panel(page, name):
    """A phone shows one at a time."""
    if page.locator("nav").is_visible():
        page.click(f'nav [data-section="{name}"]')


def spot(page, selector, right=0.5, down=0.5):
    box = page.locator(selector).bounding_box()
    return box["x"] + right * box["width"], box["y"] + down * box["height"]


class Hand:
    """Real touches on a phone, and the mouse elsewhere."""

    def __init__(self, page):
        self._mouse = page.mouse
        self._screen = (
            page.context.new_cdp_session(page) if page.evaluate("navigator.maxTouchPoints") else None
        )

    def press(self, *spots):
        if not self._touch("touchStart", spots):
            self._mouse.move(*spots[0])
            self._mouse.down()

    def move(self, *spots):
        if not self._touch("touchMove", spots):
            self._mouse.move(*spots[0])

    def lift(self):
        if not self._touch("touchEnd", ()):
            self._mouse.up()

    def _touch(self, kind, spots):
        if self._screen:
            points = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(spots)]
            self._screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        return self._screen


def hold_until(condition, press, release):
    """A busy machine makes a slow link, on which the page lets go by design. A user would try again."""

    def attempt():
        press()
        end = time.monotonic() + 2
        wait_until(lambda: condition() or time.monotonic() > end)
        return condition() or release()

    wait_until(attempt)


def painted(page, colour):
    """The x and y, on the map's canvas, of each pixel in one of the theme's colours."""
    ink, picture = page.evaluate(
        """async (name) => {
            await new Promise(requestAnimationFrame);
            const ink = getComputedStyle(document.body).getPropertyValue(name).trim();
            return [ink, document.getElementById("map").toDataURL().split(",")[1]];
        }""",
        f"--{colour}",
    )
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGBA"))
    return np.argwhere((pixels == ImageColor.getcolor(ink, "RGBA")).all(axis=2))[:, ::-1]


def extent(page, colour):
    """Left, top, right and bottom, once there is something in that colour."""
    wait_until(lambda: len(painted(page, colour)))
    pixels = painted(page, colour)
    return np.array([*pixels.min(axis=0), *pixels.max(axis=0) + 1])


def on_screen(page, grid):
    """From the map's metres to the page's pixels, by where its walls are painted."""
    left, _, right, bottom = extent(page, "wall")
    rows, columns = np.nonzero(grid.cells == 100)
    (x0, y0), (x1, _) = grid.to_map(columns.min(), rows.min()), grid.to_map(columns.max() + 1, 0)
    scale, corner = (right - left) / (x1 - x0), spot(page, "#map", 0, 0)
    return lambda x, y: (
        float(corner[0] + left + (x - x0) * scale),
        float(corner[1] + bottom - (y - y0) * scale),
    )
