import os
import socket
from contextlib import suppress

import pytest

from robot.service.systemd import Notifier


@pytest.fixture(params=["file", "abstract"])
def heard(request, socket_path, monkeypatch):
    prefix = {"file": ("", ""), "abstract": ("\0", "@")}[request.param]
    monkeypatch.setenv("NOTIFY_SOCKET", f"{prefix[1]}{socket_path}")
    monkeypatch.setenv("WATCHDOG_USEC", "3600000000")
    monkeypatch.delenv("WATCHDOG_PID", raising=False)

    def drain():
        messages = []
        with suppress(BlockingIOError):
            while True:
                messages.append(systemd.recv(4096, socket.MSG_DONTWAIT).decode())
        return messages

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"{prefix[0]}{socket_path}")
        yield drain


def test_systemd_hears_each_thing_once_and_text_stays_text(heard):
    notifier = Notifier.from_environment()
    notifier.ready()
    for _ in range(3):
        notifier.status("in flat\nSTOPPING=1")
        notifier.alive()
    notifier.stopping()
    assert heard() == ["READY=1", "STATUS=in flat STOPPING=1", "WATCHDOG=1", "STOPPING=1"]


def test_pings_come_four_times_a_period(heard):
    notifier = Notifier(os.environ["NOTIFY_SOCKET"], 8.0, iter(range(8)).__next__)
    for _ in range(8):
        notifier.alive()
    assert heard() == ["WATCHDOG=1"] * 4


def test_another_process_s_watchdog_is_not_fed(heard, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + 1))
    Notifier.from_environment().alive()
    assert heard() == []


def test_a_systemd_that_does_not_read_holds_up_nothing(heard):
    notifier = Notifier.from_environment()
    for count in range(3000):
        notifier.status(str(count))
    assert heard()[0] == "STATUS=0"
