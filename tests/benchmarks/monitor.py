"""What a page costs in bytes: its first picture of a map, and each second after that.

    python -m tests.benchmarks.monitor MAP.yaml [SECONDS]

The service runs in real time on an emulated RPLIDAR C1, whose ten dense scans a second reach every cap.
Bytes are those of the page's files and of the WebSocket's frames, without TCP's headers.
"""

import sys
import time
from collections import Counter
from pathlib import Path

import msgspec

from maps.files import load_map, save_map
from piloc.client import Client
from robot import monitor as package
from tests.robot.live import live
from tests.robot.monitor.support import monitor_of, unannounced

FIRST_KB, STEADY_KB_S = 1000, 50
_FRAME_HEAD, _HTTP_HEAD = 10, 600  # at most


def watch(monitor, seconds):
    files = [path for path in Path(package.__file__).with_name("page").rglob("*") if path.is_file()]
    first, steady = Counter(page=sum(path.stat().st_size + _HTTP_HEAD for path in files)), Counter()

    def count(tally):
        text = tab.link.recv(decode=False)
        tally[msgspec.json.decode(text)["type"]] += len(text) + _FRAME_HEAD

    with unannounced(monitor) as tab:
        tab.send("auth")
        while not first.keys() >= {"map", "pose", "scan", "health"}:
            count(first)
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            count(steady)
    return first, steady


def report(title, tally, per, limit):
    parts = ", ".join(f"{kind} {size / per:.1f}" for kind, size in tally.most_common())
    print(f"{title}: {tally.total() / per:.1f} of {limit} ({parts})")
    return tally.total() / per < limit


def main(path, seconds=15):
    seconds, met = float(seconds), []
    with live("C1", speed=1) as run, monitor_of(run.address) as monitor, Client(run.address, 300) as client:
        save_map(load_map(Path(path)), run.robot.folder / "maps" / "given")
        for name in ("demo", "given"):
            if name == "given":
                client.load_map(name)
            first, steady = watch(monitor, seconds)
            print(f"In the {name} map, {run.estimates[-1].status}")
            met.append(report("  first picture, kB", first, 1000, FIRST_KB))
            met.append(report("  then, kB/s", steady, 1000 * seconds, STEADY_KB_S))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
