"""The service in this process, on an emulated robot and its simulated clock."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from msgspec.structs import replace

from robot.settings.network import SocketSettings
from robot.settings.sections import Settings
from robot.tools.simulated_robot import SimulatedRobot
from tests.robot.support import PATIENCE, observer, wait_until


class Live:
    def __init__(self, robot, service):
        self.robot, self.service, self.address = robot, service, service.addresses[0]
        self.estimates = []
        """One for each scan."""
        self.tick = lambda: None
        service.loop.observers.append(observer(self.estimates.append))

    def device(self, name="lidar"):
        return self.service.hardware.health()[name]

    def wait(self, seconds):
        end = self.robot.clock() + seconds
        wait_until(lambda: self.robot.clock() >= end)

    def next_tracked(self):
        """The first scan from now on that gives a trusted pose."""
        seen = len(self.estimates)
        wait_until(lambda: any(estimate.status == "tracking" for estimate in self.estimates[seen:]))
        return next(estimate for estimate in self.estimates[seen:] if estimate.status == "tracking")

    def error(self, estimate):
        self.robot.simulation.advance_to(estimate.t)
        return (
            estimate.pose.distance_to(self.robot.simulation.truth_at(estimate.t))
            if estimate.pose
            else math.inf
        )


@contextmanager
def live(lidar="A1", wheels="bridge", speed=20, settings=None, with_map=True, listen=None):
    with (
        SimulatedRobot(lidar, wheels, speed=speed) as robot,
        robot.service(
            replace(settings or Settings(), socket=SocketSettings(str(robot.folder / "piloc.sock"), listen)),
            with_map,
        ) as service,
        ThreadPoolExecutor(1) as pool,
    ):
        run = Live(robot, service)
        run.outcome = pool.submit(run.service.run, lambda: run.tick())
        try:
            yield run
        finally:
            run.service.stop()
        run.outcome.result(PATIENCE)


@contextmanager
def stalled_estimator(run):
    began, gate = threading.Event(), threading.Event()
    # Health is made at the end of a turn, so the estimator holds no reading while it is stuck.
    run.service.recorder.health = lambda: began.set() or gate.wait(PATIENCE)
    assert began.wait(PATIENCE)
    holds, run.robot.holds = run.robot.holds, []
    try:
        yield
    finally:
        run.robot.holds = holds
        gate.set()
