from dataclasses import asdict

from drivers.sim import worlds
from drivers.sim.chassis import Chassis
from drivers.sim.simulation import Simulation
from drivers.wheels.kinematics import Wheels
from robot.settings.devices import WheelSettings

WHEELS = Wheels(0.033, 0.034, 0.24, 1000)
EXACT = Chassis(slip=0, left_scale=1, right_scale=1, track_scale=1)
ENCODER_PINS = ((5, 6), (23, 24))


class Clock:
    t = 0.0

    def __call__(self):
        return self.t


def simulation():
    return Simulation(worlds.room(), chassis=EXACT)


class Recorded:
    """`Motors` that only note their speeds."""

    rims, failure, error, closed = (0, 0), None, "", False

    def ready(self):
        return not self.error

    def set_speeds(self, left, right):
        if self.failure:
            raise self.failure
        self.rims = (left, right)

    def stop(self):
        self.rims = (0, 0)

    def close(self):
        self.closed = True


def wheel_settings(source, wheels=WHEELS, **more):
    return WheelSettings(source=source, **asdict(wheels), **more)
