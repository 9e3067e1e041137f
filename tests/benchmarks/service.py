"""The whole service on each emulated robot: its error, CPU share, memory and delay.

    python -m tests.benchmarks.service [SECONDS]

The delay runs from the end of a sweep to its pose reaching a client. The emulators are in this process,
but for mock pins, which count against the service's own CPU and memory.
"""

import itertools
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from piloc.client import Client
from robot.tools.simulated_robot import LIDARS
from tests.benchmarks.rig import real_service

MEMORY_MB, DELAY_SHARE, ERROR_M = 80, 0.2, 0.03


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid, key="VmHWM"):
    return int(Path(f"/proc/{pid}/status").read_text().partition(f"{key}:")[2].split()[0]) / 1024


def measure(lidar, wheels, seconds):
    with (
        tempfile.TemporaryDirectory() as folder,
        real_service(Path(folder), lidar, wheels) as run,
        Client(run.address) as client,
    ):
        next(pose for pose in client.poses() if pose["status"] == "tracking")
        client.subscribe("scan")
        pid, began, delays, errors = run.process.pid, time.monotonic(), [], []
        spent = cpu_seconds(pid)
        # A scan's message holds its pose, and leaves just after the pose's own.
        for message in client:
            now = time.monotonic()
            if now > began + seconds:
                break
            if message["type"] == "scan":
                delays.append(now - message["t"])
                errors.append(run.error(message))
        return (cpu_seconds(pid) - spent) / (now - began), memory_mb(pid), delays, errors


def main(seconds=60.0):
    print(
        "lidar     wheels      scans  error cm: median  p95   CPU    MB  delay ms: median   p99  of a sweep"
    )
    missed = False
    for lidar, wheels in itertools.product(LIDARS, ["bridge", "quadrature"]):
        cpu, peak, delays, errors = measure(lidar, wheels, seconds)
        (median, p99), (typical, p95) = np.percentile(delays, [50, 99]), np.percentile(errors, [50, 95])
        share = p99 * LIDARS[lidar].rate
        bars = {"error": p95 < ERROR_M, "memory": peak < MEMORY_MB, "delay": share < DELAY_SHARE}
        misses = [f"{name} missed" for name, held in bars.items() if not held]
        missed |= bool(misses)
        print(
            f"{lidar:9} {wheels:11} {len(delays):5} {100 * typical:17.1f} {100 * p95:4.1f}",
            f"{cpu:5.1%} {peak:5.1f} {1000 * median:17.1f} {1000 * p99:5.1f} {share:11.0%}",
            *misses,
            flush=True,
        )
    return missed


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
