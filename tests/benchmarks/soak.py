"""The service, its drivers and their supervisors through hours of mishaps, on a simulated clock.

    python -m tests.benchmarks.soak --hours 24

Memory, threads and descriptors are those of the whole process, emulators included. It exits with 1 if any
grows after the first quarter of the run, or if the robot is not found again after a mishap.
"""

import argparse
import itertools
import os
import random
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from piloc.client import Client
from robot.settings.network import SocketSettings
from robot.settings.sections import Settings
from robot.tools.simulated_robot import LIDARS, SimulatedRobot
from tests.benchmarks.service import memory_mb

ROUND_S = 90.0
"""Simulated seconds from one mishap to the next, by when all must be well."""
REPORTS = 24
GROWTH_MB, FOUND_M = 2.0, 0.1
MISHAPS = ["unplug lidar", "kidnap", "garbage", "unplug wheels", "silence"]


class Soak:
    def __init__(self, robot, service, outcome, address):
        self.robot, self.service, self.outcome, self.address = robot, service, outcome, address
        self.random = random.Random(0)
        self.suffered, self.unrecovered = Counter(), Counter()

    def wait(self, seconds):
        end = self.robot.clock() + seconds
        while self.robot.clock() < end:
            if self.outcome.done():
                raise RuntimeError("the service has stopped") from self.outcome.exception()
            time.sleep(0.02)

    def round(self, mishap):
        began, lidar, bridge = self.robot.clock(), self.robot.lidar, self.robot.bridge
        # A client comes and goes too, and never reads.
        with Client(self.address) as client:
            client.subscribe("scan", "particles", "map", "health")
            if mishap == "unplug lidar":
                lidar.unplug()
                self.wait(self.random.uniform(1, 15))
                lidar.plug(f"ttyUSB{self.random.randrange(8)}")
            elif mishap == "unplug wheels":
                bridge.unplug()
                self.wait(self.random.uniform(1, 15))
                bridge.plug()
            elif mishap == "silence":
                lidar.mute()
                self.wait(self.random.uniform(1, 15))
                lidar.mute(False)
            elif mishap == "garbage":
                for _ in range(10):
                    lidar.garbage(self.random.randint(1, 500))
                    lidar.drop(self.random.randint(0, 50))
                    bridge.garbage(self.random.randint(1, 30))
                    self.wait(1)
            else:
                self.robot.simulation.kidnap()
        self.wait(began + ROUND_S - self.robot.clock())
        self.suffered[mishap] += 1
        if not self.is_well():
            self.unrecovered[mishap] += 1
            print(f"not recovered from {mishap}:", self.service.loop.latest, self.service.hardware.health())

    def is_well(self):
        latest, simulation = self.service.loop.latest, self.robot.simulation
        simulation.advance_to(latest.t)
        return (
            latest.status == "tracking"
            and latest.pose.distance_to(simulation.truth_at(latest.t)) < FOUND_M
            and all(device["state"] == "working" for device in self.service.hardware.health().values())
        )

    def usage(self):
        """The least of a few looks, since a descriptor may be open for a moment, as in a save."""
        looks = []
        for _ in range(3):
            self.wait(0.5)
            descriptors = len(list(Path("/proc/self/fd").iterdir()))
            looks.append((memory_mb("self", "VmRSS"), threading.active_count(), descriptors))
        return tuple(map(min, zip(*looks, strict=True)))

    def run(self, hours):
        began, usages, due = time.monotonic(), [], 0.0
        print("  hours  real s     MB  threads  descriptors     scans  dropped")
        self.wait(10)
        for mishap in itertools.cycle(MISHAPS):
            self.round(mishap)
            now, inputs = self.robot.clock() / 3600, self.service.inputs
            if now >= min(due, hours):
                due += hours / REPORTS
                usages.append(usage := self.usage())
                print(
                    f"{now:7.2f} {time.monotonic() - began:7.0f} {usage[0]:6.1f} {usage[1]:8} {usage[2]:12}",
                    f"{inputs.received['scans']:9} {inputs.dropped['scans']:8}",
                    flush=True,
                )
            if now >= hours:
                break
        mb, threads, descriptors = (b - a for a, b in zip(usages[len(usages) // 4], usages[-1], strict=True))
        print(f"Mishaps: {dict(self.suffered)}. Not recovered from: {dict(self.unrecovered) or 'none'}.")
        print(f"Since the first quarter: {mb:+.1f} MB, {threads:+} threads, {descriptors:+} descriptors.")
        return mb < GROWTH_MB and threads <= 0 and descriptors <= 0 and not self.unrecovered


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--lidar", choices=LIDARS, default="A1")
    options = parser.parse_args()
    with (
        SimulatedRobot(options.lidar, speed=1000) as robot,
        robot.service(Settings(socket=SocketSettings(str(robot.folder / "piloc.sock")))) as service,
        ThreadPoolExecutor(1) as pool,
    ):
        robot.stride = 1 / LIDARS[options.lidar].rate
        outcome = pool.submit(service.run)
        try:
            passed = Soak(robot, service, outcome, service.addresses[0]).run(options.hours)
        finally:
            service.stop()
        outcome.result()
    print("Passed." if passed else "Failed.")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
