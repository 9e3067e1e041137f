"""For tests that talk to an emulator over a pty, whatever the machine's speed."""

import threading
import time
from pathlib import Path

from drivers.hokuyo import driver as hokuyo
from drivers.rplidar import link, roboticia
from drivers.spinning import lidar
from drivers.streaming import ydlidar
from drivers.wheels.arduino import Arduino
from tests.robot.support import PATIENCE


class PatientClock:
    """`speed` times real time, less the spells in which the machine was busy elsewhere."""

    def __init__(self, speed=1):
        self.speed = speed
        self.state = (0.0, time.monotonic())
        self.lock = threading.Lock()

    def __call__(self):
        with self.lock:
            (now, then), real = self.state, time.monotonic()
            self.state = (now + self.speed * min(real - then, 0.005), real)
            return self.state[0]


def has_signal(process, field, number):
    """Whether the signal is in one of the process's masks, such as SigIgn (ignored) or SigCgt (caught)."""
    mask = Path(f"/proc/{process.pid}/status").read_text().partition(f"{field}:")[2].split()[0]
    return bool(int(mask, 16) >> number - 1 & 1)


def lengthen_deadlines(monkeypatch):
    """The drivers' deadlines are in real time. A test of one of them shortens it again."""
    for module, names in {
        link: ("_REPLY_TIME", "_OPTIONAL_REPLY_TIME", "_REBOOT_TIME"),
        ydlidar: ("_START_TIME",),
        lidar: ("_SPIN_UP", "_SCAN_TIMEOUT"),
        roboticia: ("_START_TIME",),
        hokuyo: ("_REPLY_TIMEOUT",),
    }.items():
        for name in names:
            monkeypatch.setattr(module, name, PATIENCE)
    monkeypatch.setattr("drivers.wheels.arduino.BOOTLOADER_S", 0.0)
    monkeypatch.setattr("drivers.wheels.kill_guard.UNANSWERED_S", PATIENCE)
    monkeypatch.setitem(Arduino.__init__.__kwdefaults__, "silence", PATIENCE)
    monkeypatch.setattr("drivers.streaming.ydlidar._AFTER_DTR", 0.0)
    # Each wrong baud rate costs a whole wait, so these grow only for as long as they fail.
    monkeypatch.setattr(link, "_PROBES", [(0.01 * 3**n, 0.05 * 3**n) for n in range(5)])


def take(lidar, count=1):
    scans, deadline = [], time.monotonic() + PATIENCE
    while len(scans) < count:
        assert time.monotonic() < deadline
        scans += lidar.read()
    return scans
