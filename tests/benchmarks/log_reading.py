"""CPU time to read a 180-beam FLASER line, against merely converting its words with NumPy."""

import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from drivers.logs import open_log

LINES = 5000


def read(path):
    with open_log(path) as log:
        for _ in log:
            pass


def convert(path):
    with path.open() as lines:
        for line in lines:
            np.array(line.split()[2:-2], float)


def microseconds(job, path):
    return 1e6 / LINES * min(timeit.repeat(lambda: job(path), timer=time.process_time, number=1))


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.clf")
        with path.open("w") as file:
            for t, ranges in enumerate(np.random.default_rng(0).uniform(0, 20, (LINES, 180)).round(2)):
                file.write(f"FLASER 180 {' '.join(map(str, ranges))} 1.0 2.0 0.5 1.0 2.0 0.5 {t} host {t}\n")
        ours, plain = microseconds(read, path), microseconds(convert, path)
    print(f"open_log {ours:.1f} µs a line, split and convert {plain:.1f} µs, ratio {ours / plain:.2f}")


if __name__ == "__main__":
    main()
