"""RPLIDAR backends against the emulator in real time: `python -m tests.benchmarks.rplidar`."""

import tempfile
import time

import numpy as np

from drivers import ports
from drivers.emulators.rplidar import RPLidarEmulator
from drivers.rplidar import RoboticiaLidar, RPLidar
from drivers.rplidar.protocol import Command, request
from drivers.sim import worlds
from drivers.sim.simulation import Simulation
from tests.drivers.test_rplidar_timing import EXACT, time_errors

SECONDS = 4.0


def measure(model, kind, **options):
    sim, began = Simulation(worlds.room(), lidar=EXACT), time.monotonic()
    sim.drive(0, 0)

    def clock():
        return time.monotonic() - began

    with tempfile.TemporaryDirectory() as folder, RPLidarEmulator(sim, folder, model, clock=clock) as device:
        with ports.open_port(device.port, device.baud) as port:
            port.write(request(Command.SCAN))
            time.sleep(0.4)
        lidar, opened = kind(device.port, clock=clock, **options), clock()
        lidar.open()
        while not lidar.read():
            pass
        first, cpu, scans = clock(), time.thread_time(), []
        while clock() < first + SECONDS:
            scans += [(scan, clock() - scan.t) for scan in lidar.read()]
        share = (time.thread_time() - cpu) / SECONDS
        mode = device.mode.name
        lidar.close()
    error = max(np.abs(time_errors(device, scan)).max() for scan, _ in scans)
    delay = np.median([delay for _, delay in scans])
    print(
        f"{model} {mode:11} {kind.__name__:15} first scan {first - opened:.1f} s, "
        f"worst beam time {1e3 * error:.1f} ms, median delay {1e3 * delay:.0f} ms, CPU {share:.1%}"
    )


if __name__ == "__main__":
    for case in [("A1", RPLidar), ("A1", RoboticiaLidar), ("C1", RPLidar), ("S3", RPLidar)]:
        measure(*case)
    measure("A1", RPLidar, mode="Sensitivity")
