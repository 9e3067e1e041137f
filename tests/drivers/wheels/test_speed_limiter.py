import math
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.wheels.kinematics import base_speeds
from drivers.wheels.speed_limiter import Limits, SpeedLimiter
from piloc.errors import InputError
from robot.hardware.drivetrain import build_drivetrain
from robot.settings.devices import MotorSettings, WheelSettings
from tests.drivers.wheels.support import Clock, Recorded, wheel_settings

LIMITS = Limits(speed=0.4, turn_rate=1.5, acceleration=0.8, turn_acceleration=3, rim_speed=0.5)
finite = st.floats(allow_nan=False, allow_infinity=False)


class Rig(Recorded):
    def __init__(self):
        self.clock = Clock()
        self.limiter = SpeedLimiter(self, 0.24, LIMITS, clock=self.clock)

    def step(self, *order):
        if order:
            self.limiter.command(*order)
        self.clock.t += 0.03
        self.limiter.step()
        return base_speeds(*self.rims, 0.24)


@pytest.fixture
def rig():
    rig = Rig()
    for _ in range(30):
        rig.step(0.3, 0)
    assert rig.rims == (0.3, 0.3)
    return rig


@given(st.lists(st.tuples(finite, finite, st.integers(1, 30)), max_size=8))
def test_no_commands_break_a_limit(orders):
    rig, before = Rig(), (0, 0)
    for *order, steps in orders:
        for _ in range(steps):
            v, omega = rig.step(*order)
            shares = [v / 0.4, omega / 1.5, *(rim / 0.5 for rim in rig.rims)]
            shares += [(v - before[0]) / 0.8 / 0.03, (omega - before[1]) / 3 / 0.03]
            assert all(abs(share) < 1 + 1e-9 for share in shares)
            before = v, omega


def test_limiting_keeps_the_curve(rig):
    assert [rig.step(4, 2) for _ in range(30)][-1] == pytest.approx((0.4, 0.2))


def test_a_command_outlasts_a_fifth_of_a_second_but_not_half_of_one(rig):
    speeds = [rig.step()[0] for _ in range(11)]
    assert speeds[7] == 0.3
    assert speeds[-1] == 0
    assert not rig.limiter.moving


@pytest.mark.parametrize("order", [(math.nan, 0), (0, math.nan), (math.inf, 0), (0, -math.inf)])
def test_nonsense_is_refused_and_stops_the_robot(rig, order):
    with pytest.raises(InputError):
        rig.limiter.command(*order)
    assert rig.rims == rig.step() == (0, 0)


def test_halt_and_close_stop_at_once_and_close_is_final(rig):
    rig.limiter.halt()
    assert rig.rims == rig.step() == (0, 0)
    assert rig.step(0.3, 0)[0] > 0
    rig.limiter.close()
    assert rig.rims == rig.step(0.3, 0) == (0, 0)
    assert rig.closed


def test_motors_that_cannot_run_refuse_with_the_reason(rig):
    rig.error = "no GPIO chip"
    assert rig.step() == rig.step(0, 0) == (0, 0)
    with pytest.raises(InputError, match="cannot run: no GPIO chip"):
        rig.step(0.1, 0)


def test_a_lost_link_drops_the_command_and_is_logged_once(rig, caplog):
    rig.failure = OSError("gone")
    assert rig.step(0.3, 0) == rig.step(0.3, 0) == (0, 0)
    assert (rig.limiter.fault, len(caplog.records)) == ("gone", 1)
    rig.failure = None
    assert rig.step() == (0, 0)
    assert rig.step(0.3, 0)[0] == pytest.approx(0.024)


def test_any_exception_stops_the_motors(rig):
    rig.failure = ZeroDivisionError()
    with pytest.raises(ZeroDivisionError):
        rig.step()
    assert rig.rims == (0, 0)


def test_the_end_of_the_thread_stops_the_motors(rig):
    stopping = threading.Event()
    stopping.set()
    rig.limiter.run(stopping)
    assert rig.rims == (0, 0)


@pytest.mark.parametrize(
    ("wheels", "motors", "fix"),
    [
        (WheelSettings(), MotorSettings("two_pin", (7, 8), (9, 10)), "wheels.track"),
        (WheelSettings(track=0.2), MotorSettings("bridge"), "wheels.source"),
        (
            wheel_settings("single", left_pins=(7,), right_pins=(6,)),
            MotorSettings("two_pin", (7, 8), (9, 10)),
            "GPIO 7",
        ),
    ],
)
def test_sections_that_disagree_are_refused(wheels, motors, fix):
    with pytest.raises(InputError, match=fix):
        build_drivetrain(wheels, motors)
