import json
import math
import os
import sys
from collections import deque
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import pytest

from drivers.device import DeviceError
from drivers.emulators.pins import PinEmulator
from drivers.wheels import encoders, gpio_chip
from drivers.wheels.encoders import GpiozeroEncoders, KernelEncoders
from drivers.wheels.motors import GpioMotors
from estimator.mcl.localizer import Localizer
from estimator.readings import Scan
from robot.hardware import drivetrain
from robot.hardware.drivetrain import build_drivetrain
from robot.settings.devices import MotorSettings
from tests import needs
from tests.drivers.wheels.support import ENCODER_PINS, WHEELS, Clock, simulation, wheel_settings
from tests.drivers.wheels.test_counting import edges


def test_5000_edges_a_second_are_counted_exactly_beside_the_filter():
    sim, clock = simulation(), Clock()
    wheels = replace(WHEELS, right_radius=0.033, ticks_per_turn=5000 * math.tau * 0.033 / 0.4)
    localizer = Localizer(sim.world.grid(), initial=sim.start)
    device = GpiozeroEncoders(wheels, *ENCODER_PINS, clock=clock, period=0)
    sim.drive(0.4, 0)
    with PinEmulator(sim, wheels, ENCODER_PINS, clock=clock) as pins:
        device.open()
        for reading in sim.readings(2):
            clock.t = reading.t
            if isinstance(reading, Scan):
                estimate = localizer.add_scan(reading)
            else:
                pins.pump()
                localizer.add_odometry(device.read()[0])
        pins.pump()
        ticks = math.floor(wheels.ticks(*sim.wheel_travel_at(clock.t))[0])
        assert ticks > 8000
        assert device.read()[0].pose == pytest.approx((wheels.travel(ticks, ticks)[0], 0, 0))
        assert estimate.pose.distance_to(sim.truth_at(estimate.t)) < 0.05
        assert not device.counters
        assert len(pins.factory.pin(5).states) == 1
        assert 10e-6 < pins.factory.pin(5).bounce < 100e-6

        pins.drop(7)
        clock.t += 0.1
        pins.pump()
        device.read()
        assert device.counters["lost_edges"]
        device.close()


@pytest.mark.parametrize("wiring", [{}, {"swap": True, "reverse_left": True}, {"reverse_right": True}])
def test_quadrature_follows_a_tour_across_a_reopening(wiring):
    sim, clock, wheels = simulation(), Clock(), replace(WHEELS, **wiring)
    device = GpiozeroEncoders(wheels, *ENCODER_PINS, clock=clock, period=0)
    with PinEmulator(sim, wheels, ENCODER_PINS, clock=clock) as pins:
        for _ in range(2):
            device.open()
            for _ in range(100):
                clock.t += 0.05
                pins.pump()
                (odometry,) = device.read()
            device.close()
    assert odometry.pose == pytest.approx(sim.odometry_at(clock.t), abs=0.005)
    assert not device.counters


@pytest.mark.parametrize("order", [(-0.1, 0), (0, 1), (0.2, -0.5)])
@pytest.mark.parametrize(
    ("kind", "left", "right"),
    [("two_pin", (7, 8), (9, 10)), ("two_pin", (7, 8, 12), (9, 10, 13)), ("phase_enable", (7, 8), (9, 10))],
)
def test_one_channel_takes_its_direction_from_the_motors(kind, left, right, order, monkeypatch):
    sim, clock = simulation(), Clock()
    sim.drive(0, 0)
    # Mock pins are seen by one process only.
    monkeypatch.setattr(drivetrain, "GuardedMotors", lambda target: GpioMotors(**json.loads(target[1])))
    settings = wheel_settings("single", left_pins=(5,), right_pins=(6,))
    train = build_drivetrain(settings, MotorSettings(kind, left, right), clock)
    with PinEmulator(
        sim, WHEELS, ((5,), (6,)), (left, right), phase_enable=kind == "phase_enable", clock=clock
    ) as pins:
        train.device.open()
        for _ in range(20):
            train.limiter.command(*order)
            clock.t += 0.05
            pins.pump()
            train.limiter.step()
        v, omega = order
        pins.pump()
        assert pins.duties == pytest.approx(((v - 0.12 * omega) / 0.6, (v + 0.12 * omega) / 0.6))
        assert train.device.read()[0].pose == pytest.approx(sim.odometry_at(clock.t), abs=0.005)
        train.limiter.close()
        train.device.close()
        pins.pump()
        assert pins.duties == (0, 0)
        assert {pins.factory.pin(number).pull for number in left + right} == {"down"}


def test_a_pin_in_use_is_a_device_error():
    first, second = (GpiozeroEncoders(WHEELS, *ENCODER_PINS) for _ in range(2))
    with PinEmulator(simulation(), WHEELS, clock=Clock()):
        first.open()
        with pytest.raises(DeviceError, match="no other program"):
            second.open()
        second.close()
        first.close()


class KernelQueue:
    """A line request as Linux documents it: events are numbered, and a full queue drops the oldest."""

    def __init__(self, gpiod, pins, size):
        self.gpiod, self.pins, self.events, self.released = gpiod, pins, deque(maxlen=size), False
        self.line_numbers = [0, 0]
        self.coming = enumerate(edges([1] * 10_000), 1)

    def turn(self, count):
        kinds = self.gpiod.EdgeEvent.Type
        for _ in range(count):
            number, (channel, level) = next(self.coming)
            kind = kinds.RISING_EDGE if level else kinds.FALLING_EDGE
            self.line_numbers[channel] += 1
            numbers = number, self.line_numbers[channel]
            self.events.append(
                self.gpiod.EdgeEvent(kind.value, 100_000 * number, self.pins[channel], *numbers)
            )

    def get_value(self, pin):
        return self.gpiod.line.Value.ACTIVE

    def wait_edge_events(self, timeout):
        return bool(self.events)

    def read_edge_events(self, most):
        return [self.events.popleft() for _ in range(min(most, len(self.events)))]

    def release(self):
        self.released = True


def test_the_kernels_lost_edges_are_counted_and_corrected(monkeypatch):
    try:
        import gpiod
    except ImportError:
        needs.missing("gpiod")
    queues = []

    def request_lines(path, config, consumer, event_buffer_size):
        queues.append(KernelQueue(gpiod, *config, event_buffer_size))
        return queues[-1]

    monkeypatch.setattr(gpiod, "request_lines", request_lines)
    monkeypatch.setattr(encoders, "find_gpio_chip", lambda: "gpiochip0")
    wheels = replace(WHEELS, right_radius=0.033)
    device = KernelEncoders(wheels, *ENCODER_PINS, period=0)
    device.open()
    for count, lost in [(125, 0), (0, 0), (1000, 0), (2501, 2 * (2501 - 1024))]:
        for queue in queues:
            queue.turn(count)
        (odometry,) = device.read()
        assert device.counters["lost_edges"] == lost
    assert odometry.pose == pytest.approx((wheels.travel(3626, 0)[0], 0, 0))
    device.close()
    assert [queue.released for queue in queues] == [True, True]


@pytest.fixture
def chips(tmp_path, monkeypatch):
    monkeypatch.setattr(gpio_chip, "_DEVICES", tmp_path)
    monkeypatch.setattr(gpio_chip, "_label_of", lambda chip: chip.read_text())
    for number in (0, 1, 4, 10, 11):
        (tmp_path / f"gpiochip{number}").write_text("gpio-brcmstb@107d508500")
    return tmp_path


@pytest.mark.parametrize("number", [0, 4, 11])
@pytest.mark.parametrize("label", ["pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835"])
def test_the_gpio_chip_is_found_by_its_label(chips, monkeypatch, number, label):
    (chips / f"gpiochip{number}").write_text(label)
    assert gpio_chip.find_gpio_chip().name == f"gpiochip{number}"
    monkeypatch.delenv("GPIOZERO_PIN_FACTORY", raising=False)
    monkeypatch.setattr(gpio_chip, "_lgpio_factory", lambda chip: f"lgpio on {chip}")
    assert gpio_chip.pin_factory() == f"lgpio on {number}"


LGPIO = """
import os
os.mkfifo(".lgd-nfy0")
FOLDER = os.getcwd()
BOTH_EDGES, RISING_EDGE, FALLING_EDGE = range(3)
SET_PULL_NONE = 0
"""


@pytest.mark.parametrize("writable", [True, False])
def test_lgpio_gets_a_folder_for_its_pipe_wherever_piloc_is_started(tmp_path, monkeypatch, writable):
    (tmp_path / "lgpio.py").write_text(LGPIO)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "access", lambda _, mode: writable or not mode & os.W_OK)
    monkeypatch.setattr("gpiozero.pins.local.LocalPiFactory.__init__", lambda _: 1 / 0)
    with patch.dict(sys.modules):
        sys.modules.pop("gpiozero.pins.lgpio", None)
        sys.modules.pop("lgpio", None)
        with pytest.raises(ZeroDivisionError):  # The import is over, and there is no board to go on with.
            gpio_chip._lgpio_factory(0)
        used = Path(sys.modules["lgpio"].FOLDER)
    assert Path.cwd() == tmp_path
    assert used == tmp_path if writable else not used.exists()


def test_a_missing_or_forbidden_gpio_chip_says_which(chips, monkeypatch):
    with pytest.raises(DeviceError, match="is this a Raspberry Pi"):
        gpio_chip.find_gpio_chip()

    def forbid(chip):
        raise PermissionError

    monkeypatch.setattr(gpio_chip, "_label_of", forbid)
    with pytest.raises(DeviceError, match="group gpio"):
        gpio_chip.find_gpio_chip()
