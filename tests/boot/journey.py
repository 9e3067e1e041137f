"""Follows docs/raspberry-pi.md under a real systemd, udev and kernel, with emulated USB devices.

make boot-test
"""

import base64
import json
import shlex
import sys
import time
import traceback
from contextlib import contextmanager

from estimator.geometry import Pose
from maps import save_map
from robot.tools.simulated_robot import SimulatedRobot
from tests.boot import image
from tests.boot.guest import ZERO_2_W, Guest
from tests.robot.support import wait_until

FOLDER = image.ROOT / "build" / "boot.d"  # With a dot, setuptools does not search it for packages.
PYTHON, MAPS = "/opt/piloc/bin/python -P", "/var/lib/piloc/maps"
SETTINGS = """version = 1
[map]
file = "/var/lib/piloc/maps/map.yaml"
[lidar]
port = "/dev/serial/by-id/*lidar*"
mode = "Standard"
[wheels]
source = "bridge"
port = "/dev/serial/by-id/*wheels*"
left_radius = {0.left_radius}
right_radius = {0.right_radius}
track = {0.track}
ticks_per_turn = {0.ticks_per_turn}
[motors]
kind = "bridge"
"""
PAGE = """
import json, socket, sys, time, urllib.request
from websockets.sync.client import connect

for _ in range(120):  # The monitor starts beside the service, and may be the slower.
    with socket.socket() as probe:
        if not probe.connect_ex(("127.0.0.1", 7448)):
            break
    time.sleep(0.5)
assert b"piloc" in urllib.request.urlopen("http://127.0.0.1:7448/").read()
for token in None, sys.argv[1]:
    with connect("ws://127.0.0.1:7448/ws", origin="http://127.0.0.1:7448", max_size=None) as page:
        page.send(json.dumps({"type": "auth", "token": token}))
        print(next(kind for text in page if (kind := json.loads(text)["type"]) in ("error", "pose")))
"""
DRIVE = """
import time
from piloc import Client

with Client() as robot:
    while True:
        robot.drive(0, 0.6)
        time.sleep(0.1)
"""


class Journey:
    def __init__(self, guest, robot):
        self.guest, self.robot, self.run = guest, robot, guest.run
        self.failures = 0

    @contextmanager
    def step(self, title):
        began = time.monotonic(), self.guest.clock()
        try:
            yield
        except Exception:  # A run is slow, so the later steps are still tried.
            print(f"FAILED  {title}\n{traceback.format_exc()}")
            print(self.run("journalctl --no-pager -n 25 -u 'piloc*'", status=None), flush=True)
            self.failures += 1
            return
        real, guest = time.monotonic() - began[0], self.guest.clock() - began[1]
        print(f"ok  {title} ({guest:.0f} s in the guest, {real:.0f} s here)", flush=True)

    def as_user(self, command, status=0):
        return self.run(f"sudo -u pi sh -ec {shlex.quote(command)}", status)

    def put(self, path, data):
        for start in range(0, len(data), 60_000):
            text = base64.b64encode(data[start : start + 60_000]).decode()
            self.run(f"echo {text} | base64 -d {'>>' if start else '>'} {path}")

    def pose(self, words='"status": "tracking"'):
        """The first that has these words, as soon as the service answers."""
        return json.loads(self.until(f"piloc watch 2>/dev/null | grep -m 1 {shlex.quote(words)}"))

    def until(self, test):
        return self.as_user(f"timeout 40 sh -c {shlex.quote(f'until {test}; do sleep 1; done')}")

    def assert_in_true_place(self):
        pose, simulation = self.pose(), self.robot.simulation
        path = (simulation.truth_at(max(simulation.now - tenths / 10, 0)) for tenths in range(20))
        assert min(map(Pose(pose["x"], pose["y"]).distance_to, path)) < 0.2

    def restarts(self, unit="piloc"):
        return int(self.run(f"systemctl show --value -p NRestarts {unit}"))

    def plug(self):
        self.guest.plug("lidar", self.robot.lidar.port)
        self.guest.plug("wheels", self.robot.bridge.port)
        self.until("ls /dev/serial/by-id/*lidar* /dev/serial/by-id/*wheels*")

    def first_boot(self):
        run, board = self.run, self.robot.bridge
        with self.step("the upgrade kept nothing from the leftover build/"):
            run("cd /opt/piloc/lib/*/site*; test ! -e robot/helm.py; grep -q add_surfaces estimator/*.so")
        with self.step("install"):
            run("SUDO_USER=pi piloc install --build c1-arduino --yes")
            self.put("/etc/piloc/piloc.toml", SETTINGS.format(self.robot.settings().wheels).encode())
        with self.step("doctor, with the installed settings"):
            self.plug()
            assert "No faults." in run("sudo -u piloc piloc doctor")
        with self.step("enable, with a damaged map"):
            run(f"echo 'image: [' > {MAPS}/map.yaml; systemctl enable --now piloc piloc-monitor")
            assert "map.yaml" in self.pose('"mode": "idle"')["reason"]
            assert "starting with no map" in run("journalctl -u piloc -p warning")
        with self.step("tracking, in a map copied in by root"):
            description = save_map(self.robot.grid(), self.robot.folder / "flat")
            for path in description, description.with_suffix(".pgm"):
                self.put(f"{MAPS}/{path.name}", path.read_bytes())
            self.as_user("piloc load-map flat")
            self.assert_in_true_place()
        with self.step("the page, with its token"):
            assert run(f"{PYTHON} -c {shlex.quote(PAGE)} $(piloc token view 2>/dev/null)").split() == [
                "error",
                "pose",
            ]
            assert self.restarts("piloc-monitor") == 0
        with self.step("unplug"):
            self.guest.unplug("lidar")
            self.pose('"status": "coasting"')
            self.until("systemctl show -p StatusText piloc | grep 'lidar: '")
            self.guest.plug("lidar", self.robot.lidar.port)
            self.assert_in_true_place()
        with self.step("map, and save over root's files"):
            self.as_user("piloc mapping start; sleep 5")
            self.robot.simulation.drive(0, 0)
            self.as_user("piloc mapping save flat --overwrite")
            run(f"test -e {MAPS}/.previous/flat.yaml")
            self.pose()
        with self.step("freeze while driving"):
            board.auto_stop = float("inf")
            run(f"{PYTHON} -c {shlex.quote(DRIVE)} > /dev/null 2>&1 &")
            wait_until(lambda: all(board.speeds))
            assert self.restarts() == 0
            run("kill -STOP $(systemctl show --value -p MainPID piloc)")
            frozen = self.guest.clock()
            wait_until(lambda: board.speeds == (0, 0))
            assert self.guest.clock() - frozen < 0.5
            self.until("systemctl show -p NRestarts piloc | grep =1")
            self.before_cut = self.pose()

    def second_boot(self):
        run = self.run
        with self.step("power cut"):
            self.plug()
            pose = self.pose()
            assert (
                Pose(pose["x"], pose["y"]).distance_to(Pose(self.before_cut["x"], self.before_cut["y"])) < 0.2
            )
            assert "uses flat" in self.as_user("piloc mapping list")
        with self.step(f"upgrade from {image.RELEASE}"):
            run("piloc install --undo --yes; mv /opt/piloc /opt/new; mv /opt/released /opt/piloc")
            run(f"mv {MAPS}/.previous/* {MAPS}; rm /var/lib/piloc/last-pose.json {MAPS}/.last-map.json")
            run(f"piloc install --yes; systemctl enable piloc piloc-monitor; rm {MAPS}/map.yaml")
            x, y, theta = self.robot.simulation.truth_at(self.robot.simulation.now)
            run(f"systemctl start piloc; piloc load-map flat --initial {x:.2f} {y:.2f} {theta:.2f}")
            assert "confidence" not in self.pose()
            tokens = run("cat /etc/piloc/tokens.toml")
            run("mv /opt/piloc /opt/released; mv /opt/new /opt/piloc")
            run("piloc install --yes; systemctl restart piloc piloc-monitor")
            assert "confidence" in self.pose()
            self.assert_in_true_place()
            assert run("cat /etc/piloc/tokens.toml") == tokens
        with self.step("undo"):
            run("piloc install --undo --yes; sync")
            assert "piloc" not in run("ls /etc/systemd/system /etc/udev/rules.d; ps -eo user")
            run(f"test -e {MAPS}/flat.yaml -a -e /etc/piloc/piloc.toml")

    def slow_boot(self):
        with self.step("the guard of GPIO motors, at the speed of a Zero 2 W"):
            delays = json.loads(self.run(f"{PYTHON} /src/tests/boot/guard_delay.py"))
            print(f"    seconds of power after each signal: {delays}")
            assert max(delays.values()) < 0.5


def main():
    image.build(FOLDER)
    guest = Guest(FOLDER)
    with SimulatedRobot(clock=guest.clock) as robot:
        journey = Journey(guest, robot)
        with guest.booted():
            journey.first_boot()
        with guest.booted():
            journey.second_boot()
    with guest.booted(ZERO_2_W):
        journey.slow_boot()
    print("Failed." if journey.failures else "Passed.")
    return bool(journey.failures)


if __name__ == "__main__":
    sys.exit(main())
