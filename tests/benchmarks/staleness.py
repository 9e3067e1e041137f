"""How old the poses are that a loop with 0.2 s of work in it is given, on each socket.

python -m tests.benchmarks.staleness [SECONDS]
"""

import socket
import sys
import tempfile
import time
from pathlib import Path

from piloc.client import Client
from tests.benchmarks.rig import real_service

WORK_S, OLDEST_S = 0.2, 0.3


def ages(address, seconds):
    """The loop also stalls once, for long enough to fill the socket."""
    found = []
    with Client(address) as client:
        for pose in client.poses():
            found.append(time.monotonic() - pose["t"])
            time.sleep(8 if len(found) == 5 else WORK_S)
            if len(found) * WORK_S > seconds:
                break
    return found


def main(seconds=20.0):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        tcp = f"127.0.0.1:{probe.getsockname()[1]}"
    with (
        tempfile.TemporaryDirectory() as folder,
        real_service(Path(folder), "A1", "bridge", "--listen", tcp) as run,
    ):
        with Client(run.address) as client:
            next(pose for pose in client.poses() if pose["status"] == "tracking")
        oldest = {
            name: max(ages(address, seconds)) for name, address in [("Unix", run.address), ("TCP", tcp)]
        }
    for name, age in oldest.items():
        print(f"{name:5} oldest {1000 * age:.0f} ms, which is {age / WORK_S:.2f} of the work")
    return max(oldest.values()) > OLDEST_S


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
