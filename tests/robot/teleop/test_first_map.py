"""A new robot's first day: real processes and real drivers, on emulated devices."""

import time
from contextlib import contextmanager

import pytest

from estimator.geometry import Pose, wrap
from maps.files import load_map
from maps.grid import OCCUPIED
from piloc.client import Client
from robot.tools.simulated_robot import SimulatedRobot
from tests.benchmarks.rig import set_options
from tests.robot.support import PATIENCE, started
from tests.robot.teleop.terminal import LEFT, UP, teleop


@contextmanager
def service(robot, folder):
    options = [f"--set=map.folder={folder}", *set_options(robot.settings())]
    with started("run", *options) as process:
        assert any("Listening" in line for line in process.stderr)
        yield
        process.terminate()
        assert process.wait(PATIENCE) == 0


def test_drive_map_save_restart_and_track(tmp_path, socket_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_STATE_HOME", raising=False)
    (folder := tmp_path / "maps").mkdir()
    epoch = time.monotonic()
    robot = SimulatedRobot(clock=lambda: time.monotonic() - epoch)
    simulation, start = robot.simulation, robot.simulation.start
    simulation.drive(0, 0)  # before its devices start, or it would begin its tour
    with robot:

        def truth():
            """In the new map, whose origin is where the robot stood."""
            return start.step_to(simulation.truth_at(simulation.now))

        def check_tracking():
            with Client(socket_path, PATIENCE) as client:
                assert client.list_maps() == {"maps": ["first"], "current": "first"}
                pose = next(pose for pose in client.poses() if pose["status"] == "tracking")
            assert pose["mode"] == "localizing"
            assert Pose(pose["x"], pose["y"]).distance_to(truth()) < 0.15
            assert abs(wrap(pose["theta"] - truth().theta)) < 0.1

        with service(robot, folder), teleop(socket_path) as terminal:
            terminal.until("There is no map yet")
            terminal.type("m4")
            terminal.until("MAPPING  tracking")
            assert truth() == pytest.approx((0, 0, 0), abs=1e-6)
            terminal.until(lambda: truth().x > 1.0, holding=UP)
            terminal.until(lambda: truth().theta > 1.0, holding=LEFT)
            terminal.until(lambda: robot.bridge.speeds == (0, 0))
            terminal.until(lambda: sum("⠁" <= character <= "⣿" for character in terminal.text()) > 50)
            terminal.type("\rfirst\r")
            terminal.until("LOCALIZING  first  tracking")
            terminal.type("q")
            assert terminal.ended() == 0
            check_tracking()

        assert (load_map(folder / "first.yaml").cells == OCCUPIED).sum() > 200
        with service(robot, folder):
            check_tracking()
