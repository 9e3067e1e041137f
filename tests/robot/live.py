"""The service in this process, on an emulated robot and its simulated clock."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from robot.server.listeners import open_listeners
from robot.settings.network import SocketSettings
from robot.tools.simulated_robot import SimulatedRobot
from tests.robot.support import PATIENCE, wait_until


class Live:
    def __init__(self, robot, service, address):
        self.robot, self.service, self.address = robot, service, address
        self.estimates = []
        """One for each scan."""
        self.tick = lambda: None
        service.loop.observers.append(self.estimates.append)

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
def live(lidar="A1", wheels="bridge", speed=20, settings=None, with_map=True):
    with (
        SimulatedRobot(lidar, wheels, speed=speed) as robot,
        open_listeners(SocketSettings(str(robot.folder / "piloc.sock"))) as listeners,
        ThreadPoolExecutor(1) as pool,
    ):
        run = Live(robot, robot.service(listeners.values(), settings, with_map), next(iter(listeners)))
        run.outcome = pool.submit(run.service.run, lambda: run.tick())
        try:
            yield run
        finally:
            run.service.stop()
        run.outcome.result(PATIENCE)


@contextmanager
def stalled_estimator(run):
    began, gate = threading.Event(), threading.Event()
    # A report is made at the end of a turn, so the estimator holds no reading while it is stuck.
    loop = run.service.loop
    loop.reports = loop.reports | {"stall": lambda: began.set() or gate.wait(PATIENCE)}
    assert began.wait(PATIENCE)
    holds, run.robot.holds = run.robot.holds, []
    try:
        yield
    finally:
        run.robot.holds = holds
        gate.set()
