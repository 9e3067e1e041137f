"""Real processes that freeze and die while their motors run."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from drivers.emulators.arduino import ArduinoEmulator
from drivers.wheels import guard_process
from drivers.wheels.kill_guard import GuardedMotors
from tests.drivers.support import PatientClock
from tests.drivers.wheels.support import WHEELS, simulation
from tests.robot.support import wait_until

DRIVER = """
import resource, sys, time
from robot import load_settings
from robot.hardware.drivetrain import build_drivetrain

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
settings = load_settings(None, ["wheels.track=0.24", *sys.argv[1:]])
train = build_drivetrain(settings.wheels, settings.motors)
if train.device:
    train.device.bootloader = 0
    train.device.open()
while True:
    if not train.limiter.blocked:
        train.limiter.command(0.3, 0)
    train.limiter.step()
    time.sleep(0.02)
"""
# Pins that keep their level after their process, as a Pi's may. The guard notes its imports too.
PINS = """
import os, sys
from gpiozero.pins.mock import MockPWMPin

def note(text):
    with open(os.environ["PIN_LOG"], "a") as log:
        print(os.getpid(), text, file=log)

change = MockPWMPin._change_state
MockPWMPin._change_state = lambda pin, value: (note(f"{pin.info.name} {value}"), change(pin, value))[1]
if "drivers.wheels.guard_process" in sys.orig_argv:
    sys.addaudithook(lambda event, details: event == "import" and note(f"import {details[0]}"))
"""
GPIO = "motors.kind=two_pin", "motors.left_pins=[12,13]", "motors.right_pins=[20,21]"
endings = pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGABRT, signal.SIGSTOP])


@contextmanager
def driving(*settings):
    with subprocess.Popen([sys.executable, "-c", DRIVER, *settings], start_new_session=True) as driver:
        try:
            yield driver
        finally:
            driver.kill()


class Pins:
    def __init__(self, log):
        self.log = log

    def lines(self):
        return [line.split() for line in self.log.read_text().split("\n")[:-1]]

    def powered(self):
        levels = {name: value for _, name, value in self.lines() if name != "import"}
        return [name for name, value in levels.items() if value not in ("0", "0.0", "False")]

    def owner(self):
        return int(self.lines()[-1][0])


@pytest.fixture
def pins(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(PINS)
    (log := tmp_path / "pins").touch()
    for name, value in {"PYTHONPATH": tmp_path, "PIN_LOG": log, "GPIOZERO_PIN_FACTORY": "mock"}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setenv("GPIOZERO_MOCK_PIN_CLASS", "mockpwmpin")
    return Pins(log)


@endings
def test_gpio_motors_stop_with_nothing_left_to_load(pins, ending):
    with driving(*GPIO) as driver:
        wait_until(lambda: len(pins.powered()) == 2)
        seen = len(pins.lines())
        os.killpg(driver.pid, ending)
        wait_until(lambda: not pins.powered())
        lines = pins.lines()
    assert not [line for line in lines[seen:] if line[1] == "import"]
    assert "numpy" not in [line[2] for line in lines]
    assert guard_process.HEARTBEAT_S <= 0.3


@endings
def test_a_microcontroller_is_stopped_too(tmp_path, ending):
    with ArduinoEmulator(simulation(), tmp_path, WHEELS, clock=PatientClock()) as board:
        board.auto_stop = float("inf")
        wheels = "source=bridge", "radius=0.033", "ticks_per_turn=1000", f"port={board.port}"
        with driving("motors.kind=bridge", *(f"wheels.{key}" for key in wheels)) as driver:
            wait_until(lambda: all(board.speeds))
            os.killpg(driver.pid, ending)
            wait_until(lambda: board.speeds == (0, 0))


def test_the_guard_outlives_the_signals_that_systemd_sends_to_a_whole_unit(pins):
    with driving(*GPIO) as driver:
        wait_until(pins.powered)
        for number in signal.SIGABRT, signal.SIGTERM:
            os.kill(pins.owner(), number)
        driver.kill()
        wait_until(lambda: not pins.powered())


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGSTOP])
def test_a_guard_that_dies_or_freezes_is_replaced(pins, ending):
    with driving(*GPIO):
        wait_until(pins.powered)
        os.kill(first := pins.owner(), ending)
        wait_until(lambda: not Path(f"/proc/{first}").exists() and pins.owner() != first)


def test_nothing_moves_before_the_guard_is_ready_and_its_error_is_passed_on(monkeypatch):
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "no such factory")
    motors = GuardedMotors(["gpio", '{"left_pins": [1, 2], "right_pins": [3, 4], "full_speed": 1}'])
    assert (motors.ready(), motors.error) == (False, "")
    with pytest.raises(OSError, match="not ready"):
        motors.set_speeds(0.1, 0.1)
    wait_until(lambda: motors.ready() or motors.error)
    assert "the motors' pins cannot be used" in motors.error
    child = motors._child
    motors.close()
    assert child.returncode == 0


def test_closing_just_after_the_guard_was_killed_still_lowers_the_pins(pins):
    motors = GuardedMotors(["gpio", '{"left_pins": [12, 13], "right_pins": [20, 21], "full_speed": 1}'])
    wait_until(motors.ready)
    wait_until(lambda: motors.set_speeds(0.5, 0.5) or pins.powered())
    motors._child.kill()
    motors._child.wait()
    motors.close()
    assert not pins.powered()
