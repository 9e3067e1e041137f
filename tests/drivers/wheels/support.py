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


def wheel_settings(source, wheels=WHEELS, **more):
    return WheelSettings(source=source, **asdict(wheels), **more)
