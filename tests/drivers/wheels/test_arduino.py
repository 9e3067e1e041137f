from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from drivers.device import DeviceError
from drivers.emulators.arduino import ArduinoEmulator
from drivers.emulators.pins import PinEmulator
from drivers.wheels.arduino import Arduino
from drivers.wheels.speed_limiter import Limits, SpeedLimiter
from robot.cli import execute
from tests.drivers.support import PatientClock
from tests.drivers.wheels.support import WHEELS, Clock, simulation
from tests.robot.support import wait_until

CROSSED = replace(WHEELS, swap=True, reverse_right=True)


class Rig(ArduinoEmulator):
    """Time passes only while the board has something to say, or when a test says so."""

    def __init__(self, folder):
        self.sim = simulation()
        super().__init__(self.sim, folder, CROSSED, clock=Clock())
        self.auto_stop = float("inf")
        self.bridge = Arduino(CROSSED, self.port, clock=self.clock, period=0, boot_wait=20, silence=20)
        self.bridge.bootloader = 0

    def pump(self):
        with self.lock:
            super().pump()
            if self._backlog:
                self.clock.t += 0.005
                super().pump()

    def read(self, count=1):
        for _ in range(count):
            with self.lock:
                self.clock.t += 0.04
            while not (readings := self.bridge.read()):
                pass
        return readings[0]

    def assert_follows(self, metres):
        odometry = self.read()
        assert odometry.pose == pytest.approx(self.sim.odometry_at(odometry.t), abs=metres)


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig
        rig.bridge.close()


def test_it_follows_the_autopilot_through_a_wrap_and_garbage(rig):
    rig.set_counts(-(2**31) + 500, 2**31 - 500)
    rig.bridge.open()
    rig.read(30)
    rig.garbage(200)
    rig.read(30)
    rig.assert_follows(0.01)
    assert min(rig.sim.wheel_travel_at(rig.sim.now)) > 0.3
    assert rig.bridge.counters["bad_replies"]
    assert not rig.bridge.counters["restarts"]


def test_motors_and_encoders_share_the_port(rig):
    rig.sim.drive(0, 0)
    rig.bridge.open()
    rig.bridge.set_speeds(0.1, 0.2)
    rig.read(30)
    now, before = (rig.sim.wheel_travel_at(rig.sim.now - ago) for ago in (0, 0.5))
    # The firmware ignores an error of two ticks in a frame.
    assert [2 * (a - b) for a, b in zip(now, before, strict=True)] == pytest.approx([0.1, 0.2], abs=0.013)
    rig.assert_follows(0.01)
    rig.bridge.close()
    wait_until(lambda: rig.speeds == (0, 0))


@pytest.mark.parametrize("unplugged", [False, True])
def test_a_restart_leaves_the_pose_whole_and_the_motors_at_rest(rig, unplugged):
    rig.bridge.open()
    rig.bridge.set_speeds(0.3, 0.3)
    before = rig.read(30).pose
    if unplugged:
        rig.unplug()
        with pytest.raises(DeviceError):
            rig.read()
        rig.plug()
        rig.bridge.open()
    else:
        rig.reboot()
    assert 0 <= rig.read(3).pose.x - before.x < 0.06
    assert rig.bridge.counters["restarts"] == (not unplugged)
    with pytest.raises(DeviceError):
        rig.bridge.set_speeds(0.3, 0.3)
    assert rig.speeds == (0, 0)
    rig.bridge.stop()
    rig.bridge.set_speeds(0.1, 0.1)
    wait_until(lambda: all(rig.speeds))


@pytest.mark.parametrize("stop", [Arduino.stop, lambda bridge: bridge.set_speeds(0, 0)])
def test_a_stop_that_is_lost_on_the_wire_is_sent_again(rig, stop, monkeypatch):
    rig.bridge.open()
    rig.bridge.set_speeds(0.3, 0.3)
    rig.read(5)
    with monkeypatch.context() as patch:
        patch.setattr(rig.bridge._port, "write", len)
        stop(rig.bridge)
    assert all(rig.speeds)
    rig.read(2)
    assert rig.speeds == (0, 0)


def test_silence_and_a_wrong_baud_rate_are_named(rig):
    wrong = Arduino(WHEELS, rig.port, 115200, boot_wait=0.1)
    wrong.bootloader = 0
    with pytest.raises(DeviceError, match=r"wheels\.baud"):
        wrong.open()
    wrong.close()
    rig.bridge = Arduino(WHEELS, rig.port, period=0, boot_wait=20, silence=0)
    rig.bridge.bootloader = 0
    rig.bridge.open()
    rig.mute()
    with pytest.raises(DeviceError, match="silent"):
        rig.read()


def test_stop_motors_reaches_the_microcontroller(rig, capsys):
    words = ["stop-motors", "--set", "motors.kind=bridge", "--set", f"wheels.port={rig.port}"]
    rig.receive(b"m 20 20\rm 3")
    assert execute(words) == 0
    wait_until(lambda: rig.speeds == (0, 0))
    rig.unplug()
    assert execute(words) == 1
    assert "could not be stopped" in capsys.readouterr().err
    assert execute(["stop-motors"]) == 0


def test_a_mega_leaves_its_bootloader_while_a_client_keeps_driving(tmp_path):
    with ArduinoEmulator(simulation(), tmp_path, WHEELS, clock=PatientClock(1)) as board:
        board.bootloader = 0.05
        board.plug()
        arduino = Arduino(WHEELS, board.port, boot_wait=3)
        arduino.bootloader = 0.4
        limiter = SpeedLimiter(arduino, 0.24, Limits(1, 1, 1, 1, 1))
        with ThreadPoolExecutor(1) as pool:
            opening = pool.submit(arduino.open)
            wait_until(lambda: limiter.command(0.1, 0) or limiter.step() or opening.done())
        assert opening.exception() is None
        arduino.close()
    assert Arduino(WHEELS, "").bootloader >= 2


def test_stop_motors_lowers_pins_that_were_left_high():
    settings = ["motors.kind=phase_enable", "motors.left_pins=[7,8]", "motors.right_pins=[9,10]"]
    with PinEmulator(simulation(), WHEELS, clock=Clock()) as pins:
        pins.factory.pin(8).output_with_state(True)
        assert execute(["stop-motors", *(f"--set={setting}" for setting in settings)]) == 0
        assert (pins.factory.pin(8).state, pins.factory.pin(8).pull) == (False, "down")
