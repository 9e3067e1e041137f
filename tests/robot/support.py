import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import msgpack
import numpy as np

from robot.cli import execute

PATIENCE = 60
PILOC = [sys.executable, "-m", "robot"]


def write_log(simulation, path, scans):
    """A CARMEN log of 5 scans a second. Returns each scan's true pose by its stamp."""
    angles, truth = np.radians(np.arange(180.0) - 90), {}
    with path.open("w") as file:
        for number in range(scans):
            t = round(0.2 * number, 1)
            simulation.advance_to(t)
            ranges = np.nan_to_num(simulation.measure(np.full(180, t), angles), posinf=81.9)
            wheels = "{:.5f} {:.5f} {:.5f}".format(*simulation.odometry_at(t))
            beams = " ".join(f"{r:.3f}" for r in ranges.tolist())
            file.write(f"ODOM {wheels} 0 0 0 {t} robot {t}\n")
            file.write(f"FLASER 180 {beams} {wheels} {wheels} {t} robot {t}\n")
            truth[t] = simulation.truth_at(t)
    return truth


def piloc(*words):
    return execute([str(word) for word in words])


@contextmanager
def started(*words, **options):
    """A real process, which does not outlive the test."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen([*PILOC, *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


class RawClient:
    """Speaks bytes, to see what the Python client would hide."""

    def __init__(self, path):
        is_tcp = isinstance(path, tuple)
        self.socket = socket.socket(socket.AF_INET if is_tcp else socket.AF_UNIX)
        self.socket.settimeout(PATIENCE)
        self.socket.connect(path if is_tcp else str(path))
        self.messages = self._read()

    def send(self, message):
        self.socket.sendall(msgpack.packb(message))

    def next(self, kind):
        return next(message for message in self.messages if message["type"] == kind)

    def ask(self, message):
        self.send(message)
        return self.next("reply")

    def _read(self):
        unpacker = msgpack.Unpacker()
        while data := self.socket.recv(65536):
            unpacker.feed(data)
            yield from unpacker

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


def observer(observe):
    return SimpleNamespace(use_map=lambda grid: None, observe=observe)
