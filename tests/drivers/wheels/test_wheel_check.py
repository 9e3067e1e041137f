"""Miswired and blocked wheels, under the firmware's PID loop or with no loop at all."""

import itertools

import numpy as np
import pytest

from drivers.emulators.arduino import Wheel
from drivers.wheels.arduino import FRAME_RATE
from drivers.wheels.kinematics import roll
from drivers.wheels.wheel_check import WheelCheck
from estimator.geometry import Pose
from estimator.readings import Odometry
from piloc.errors import InputError
from robot.hardware import drivetrain
from robot.service.drive_control import DriveControl
from robot.settings.devices import MotorSettings
from tests.drivers.wheels.support import WHEELS, Clock, Recorded, wheel_settings

FULL = 0.6 / WHEELS.tick / FRAME_RATE


class Robot(Recorded):
    def __init__(self, kind, monkeypatch):
        self.clock, self.wheels, self.pose, self.pid = Clock(), (Wheel(), Wheel()), Pose(), kind == "bridge"
        monkeypatch.setattr(drivetrain, "GuardedMotors", lambda *_: self)
        wheels = wheel_settings(
            "bridge" if self.pid else "gpiod", port="a", left_pins=(5, 6), right_pins=(7, 8)
        )
        motors = MotorSettings(kind, (12, 13), (20, 21))
        self.limiter = drivetrain.build_drivetrain(wheels, motors, self.clock).limiter
        self.control, self.refusal, self.peak, self.push = DriveControl(self.limiter, self.clock), "", 0, 0

    def drive(self, v, omega, seconds):
        """Returns for how long the motors had power."""
        powered = 0.0
        for _ in range(round(seconds * FRAME_RATE)):
            self.refusal = ""
            try:
                self.control.drive(self, v, omega)
            except InputError as error:
                self.refusal = str(error)
            self.clock.t += 1 / FRAME_RATE
            self.limiter.step()
            powered += any(self.rims) / FRAME_RATE
            targets = [round(ticks / FRAME_RATE) for ticks in WHEELS.ticks(*self.rims)]
            for wheel, target in zip(self.wheels, targets, strict=True):
                if not (self.pid and any(targets)):
                    wheel.power = round(255 * target / FULL) * (abs(target) > 0.1 * FULL)
                wheel.frame(target if self.pid and any(targets) else None, FULL)
                self.peak = max(self.peak, abs(wheel.power))
            travel = WHEELS.travel(*(wheel._input + self.push for wheel in self.wheels))
            self.pose = roll(self.pose, *travel, WHEELS.track)
            self.limiter.add_odometry(Odometry(self.clock.t, self.pose))
        return powered


@pytest.fixture(params=["bridge", "two_pin"])
def robot(request, monkeypatch):
    return Robot(request.param, monkeypatch)


@pytest.mark.parametrize("encoder", [-1, 0])
def test_the_emulated_firmware_runs_away_as_the_real_one_does(encoder):
    wheel = Wheel()
    wheel.encoder = encoder
    for _ in range(3 * FRAME_RATE):
        wheel.frame(8, FULL)
    assert wheel.power == 255


@pytest.mark.parametrize("order", [(0.08, 0), (0.4, 0), (-0.2, 0), (0, 1), (0.2, -0.5)])
@pytest.mark.parametrize("side", [0, 1])
def test_a_reversed_encoder_stops_the_robot_within_half_a_second_and_for_good(robot, side, order):
    robot.wheels[side].encoder = -1
    assert robot.drive(*order, 3) <= 0.45
    robot.drive(0, 0, 2)
    robot.control.stop(robot)
    assert robot.drive(0.1, 0, 1) == 0
    assert f"swap A and B of the {('left', 'right')[side]} encoder's wires" in robot.refusal
    assert ("no setting can fix" in robot.refusal) == robot.pid


def test_an_unplugged_encoder_stops_it_within_one_and_a_half_and_retries_run_out(robot):
    robot.wheels[1].encoder = 0
    times = [robot.drive(0, 0, 0.5) + robot.drive(0.15, 0, 3) for _ in range(5)]
    assert max(times) < 1.45
    assert times[3:] == [0, 0]
    assert "check the right encoder's wires" in robot.refusal
    robot.wheels[1].encoder, robot.push = 1, 2
    robot.drive(0, 0, 0.5)
    assert robot.drive(0.15, 0, 3) > 2.9


@pytest.mark.parametrize("cause", ["blocked", "too slow", "pushed"])
def test_a_robot_that_is_wired_right_can_drive_again(robot, cause):
    for _ in range(4):
        assert robot.drive(0.2, 0, 2) > 1.9
        for wheel in robot.wheels:
            wheel.blocked = cause != "too slow"
        robot.push = -20 * (cause == "pushed")
        if cause == "too slow":
            robot.drive(0, 0, 1)
            robot.control.stop(robot)
        assert robot.drive(0.01 if cause == "too slow" else 0.2, 0, 3) < 1.45
        assert "then try again" in robot.refusal
        robot.wheels[0].blocked = robot.wheels[1].blocked = robot.push = 0
        robot.drive(0, 0, 0.5)
    assert robot.drive(0.2, 0, 2) > 1.9
    assert not robot.limiter.fault


def test_reversals_spins_and_tight_curves_are_no_fault(robot):
    rng = np.random.default_rng(0)
    orders = [
        (0.4, 0),
        (-0.4, 0),
        (0, 1.5),
        (0, -1.5),
        (0.18, 1.5),
        (0.2, 1.5),
        (0.17, -1.5),
        (0.1, 0),
        (0, 0),
    ]
    for before, after in itertools.permutations(orders, 2):
        for order in before, after:
            robot.drive(*order, rng.uniform(0.2, 2.5))
            assert not robot.limiter.fault, (before, after)


def test_an_unplugged_inner_wheel_whose_command_rounds_up_is_caught(monkeypatch):
    robot = Robot("bridge", monkeypatch)
    robot.wheels[0].encoder, inner = 0, 2.7 * WHEELS.tick * FRAME_RATE
    assert robot.drive(inner + 0.12, 1, 4) < 1.8
    assert robot.peak < 255


def test_silent_odometry_stops_the_robot(robot, monkeypatch):
    robot.drive(0.2, 0, 1)
    monkeypatch.setattr(robot.limiter, "add_odometry", lambda odometry: None)
    assert robot.drive(0.2, 0, 3) < 1.45
    assert "no odometry" in robot.refusal


def test_one_nudge_backwards_is_no_miswiring(robot):
    robot.wheels[0].blocked = robot.wheels[1].blocked = True
    robot.drive(0.1, 0, 0.4)
    robot.push = -20
    robot.drive(0.1, 0, 1 / FRAME_RATE)
    robot.wheels[0].blocked = robot.wheels[1].blocked = robot.push = 0
    assert robot.drive(0.1, 0, 2) > 1.9


def test_a_push_before_a_rest_is_not_held_against_a_later_pivot():
    check, pose = WheelCheck(0.2, 0.002, 0.05), Pose()
    ahead, pushed, rest, pivot = (0.3, 0.3), (-0.15, 0.3), (0, 0), (0, 0.3)
    phases = [(ahead, ahead)] * 60 + [(ahead, pushed)] * 5 + [(rest, rest)] * 30 + [(pivot, pivot)] * 30
    for frame, (commands, speeds) in enumerate(phases):
        pose = roll(pose, speeds[0] / 30, speeds[1] / 30, 0.2)
        assert check.add(Odometry(frame / 30, pose), commands) is None
