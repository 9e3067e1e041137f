"""What a crowd of clients costs the others, and the service's memory.

    python -m tests.benchmarks.clients [ROUNDS] [SECONDS]

One client, and then 50 of which ten never read, take turns on one service, so that the machine's other
work falls on both alike. All subscribe to every topic. The delay runs from the end of a sweep until a
client has read its scan message. One thread reads for all, so the last also waits for the other 39.
"""

import selectors
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import msgpack
import numpy as np

from piloc.client import Client
from piloc.framing import TOPICS
from tests.benchmarks.rig import real_service
from tests.benchmarks.service import memory_mb
from tests.robot.support import RawClient

CONDITIONS = {"1 client": (1, 0), "50 clients": (40, 10)}
DELAY_RATIO, GROWTH_MB = 2, 1
SETTLING_S = 0.5


def delays_with(address, readers, deaf, seconds):
    delays = []
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        for number in range(deaf + readers):
            client = stack.enter_context(RawClient(address))
            client.send({"type": "subscribe", "topics": TOPICS})
            if number >= deaf:
                selector.register(client.socket, selectors.EVENT_READ, msgpack.Unpacker())
        began = time.monotonic() + SETTLING_S
        while time.monotonic() < began + seconds:
            for key, _ in selector.select(1):
                data = key.fileobj.recv(65536)
                now = time.monotonic()
                assert data, "a reader was disconnected"
                key.data.feed(data)
                delays += [now - m["t"] for m in key.data if m["type"] == "scan" and m["t"] > began]
    return delays


def main(rounds=20, seconds=5.0):
    delays, memory = {name: [] for name in CONDITIONS}, []
    with tempfile.TemporaryDirectory() as folder, real_service(Path(folder)) as run:
        with Client(run.address) as client:
            next(pose for pose in client.poses() if pose["status"] == "tracking")
        for _ in range(int(rounds)):
            for name, crowd in CONDITIONS.items():
                delays[name] += delays_with(run.address, *crowd, seconds)
            memory.append(memory_mb(run.process.pid, "VmRSS"))
        with Client(run.address) as client:
            client.subscribe("health")
            missed = next(m for m in client if m["type"] == "health")["dropped"]["messages"]
    print("            delays  ms: median    p99")
    for name, found in delays.items():
        print(
            f"{name:11} {len(found):6} {1000 * np.median(found):11.1f} {1000 * np.percentile(found, 99):6.1f}"
        )
    alone, crowded = (np.percentile(found, 99) for found in delays.values())
    print(f"p99 ratio {crowded / alone:.2f}, with a bar of {DELAY_RATIO}; {missed} messages skipped")
    print("MB after each round:", *(f"{held:.1f}" for held in memory))
    return bool(crowded > DELAY_RATIO * alone or max(memory) > memory[0] + GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
