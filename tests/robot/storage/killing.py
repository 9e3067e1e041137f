"""Run as a program: kills writers at random moments. It imports once, and forks each victim."""

import itertools
import os
import random
import signal
import sys
import time
from pathlib import Path

from drivers.recording import RecordingWriter
from drivers.sim import Simulation
from estimator.geometry import Pose
from robot.storage.last_pose import save_pose
from robot.storage.recording_folder import next_recording


def write_for_ever(folder, readings, tell):
    writer = RecordingWriter(next_recording(folder))
    for count, reading in enumerate(itertools.cycle(readings)):
        writer.add(reading)
        save_pose(folder / "pose.json", "map", Pose(count, -count, 0.5))
        if count == 0 or writer.size:
            os.write(tell, b"+" if writer.size else b".")


def main(folder, kills):
    rng, readings = random.Random(0), list(Simulation().readings(1))
    for kill in range(kills):
        hear, tell = os.pipe()
        if not (victim := os.fork()):
            try:
                write_for_ever(folder, readings, tell)
            finally:
                os._exit(1)
        os.close(tell)
        # Half die about when their recording is being made, and half once it is under way.
        while os.read(hear, 1) == b"." and kill % 2:
            pass
        time.sleep(rng.uniform(0, 0.01))
        os.kill(victim, signal.SIGKILL)
        assert os.waitstatus_to_exitcode(os.waitpid(victim, 0)[1]) == -signal.SIGKILL
        os.close(hear)
        (folder / f"pose-{kill}.json").write_bytes((folder / "pose.json").read_bytes())


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
