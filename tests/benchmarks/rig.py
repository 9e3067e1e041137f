"""`piloc run` as a real process on real time, with the emulated robot in this one."""

import math
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import msgspec

from estimator.geometry import Pose
from maps.files import save_map
from robot.tools.simulated_robot import SimulatedRobot

# Mock pins cannot cross processes, so the service's own runs a twin of the robot, from the same seed.
_WITH_PINS = """
import sys, time
from robot.cli import main
from robot.tools.simulated_robot import SimulatedRobot
epoch = float(sys.argv.pop(1))
with SimulatedRobot(None, "quadrature", clock=lambda: time.monotonic() - epoch):
    main()
"""


def set_options(settings):
    """The `--set` options that name the devices in these settings."""
    for section in ("lidar", "wheels", "motors"):
        for key, value in msgspec.structs.asdict(getattr(settings, section)).items():
            if value is not None:
                text = value if isinstance(value, str) else msgspec.json.encode(value).decode()
                yield f"--set={section}.{key}={text}"


@contextmanager
def real_service(folder, lidar="A1", wheels="bridge", *words, env=None):
    """Yields once it listens. It is given no pose, unless in `words`."""
    epoch, pins = time.monotonic(), wheels == "quadrature"
    with SimulatedRobot(lidar, "none" if pins else wheels, clock=lambda: time.monotonic() - epoch) as robot:
        address = robot.folder / "piloc.sock"
        line = [sys.executable, *(["-c", _WITH_PINS, repr(epoch)] if pins else ["-m", "robot"]), "run"]
        line += ["--map", save_map(robot.grid(), folder / "flat"), *set_options(robot.settings())]
        line += [f"--set=socket.path={address}", f"--set=wheels.source={wheels}", *words]

        def error(pose):
            """Metres from the truth."""
            if pose["x"] is None:
                return math.inf
            robot.simulation.advance_to(pose["t"] - epoch)
            return robot.simulation.truth_at(pose["t"] - epoch).distance_to(Pose(pose["x"], pose["y"]))

        with subprocess.Popen([*map(str, line)], stderr=subprocess.PIPE, text=True, env=env) as process:
            try:
                assert "Listening" in (first := process.stderr.readline()), first + process.stderr.read()
                yield SimpleNamespace(robot=robot, process=process, address=address, error=error)
            finally:
                process.kill()
