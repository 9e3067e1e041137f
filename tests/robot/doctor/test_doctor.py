import grp
import os
import socket
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from serial.tools.list_ports_common import ListPortInfo

from drivers.emulators.arduino import ArduinoEmulator
from drivers.emulators.hokuyo import MODELS, HokuyoEmulator
from drivers.emulators.pins import PinEmulator
from drivers.emulators.rplidar import RPLidarEmulator
from drivers.emulators.streaming import LDRobotEmulator, YDLidarEmulator
from drivers.sim import Simulation
from drivers.wheels import gpio_chip
from maps.files import save_map
from robot.doctor import ports
from robot.doctor.checks import run_checks
from robot.doctor.findings import check_beams
from robot.hardware.drivetrain import wheels_of
from robot.settings.load import load_settings
from robot.storage.last_map import LastMapStore
from tests.drivers.support import PatientClock, lengthen_deadlines
from tests.robot.support import piloc, started, wait_until

HOKUYO = "lidar.kind=hokuyo"
WHEELS = ["wheels.radius=0.035", "wheels.track=0.2", "wheels.ticks_per_turn=40"]
ENCODERS = [*WHEELS, "wheels.source=quadrature", "wheels.left_pins=[5,6]", "wheels.right_pins=[7,8]"]
MOTORS = ["motors.kind=two_pin", "motors.left_pins=[20,21]", "motors.right_pins=[22,23]"]


@pytest.fixture(autouse=True)
def rig(monkeypatch, drive, tmp_path):
    """Discovery sees only what a test plugs in."""
    usb, clock = [], PatientClock()
    lengthen_deadlines(monkeypatch)
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: usb)
    monkeypatch.setattr(gpio_chip, "_DEVICES", tmp_path)

    def plug(device, vid=0x15D1, pid=0):
        usb.append(ListPortInfo(device.port))
        usb[-1].vid, usb[-1].pid = vid, pid

    def findings(*overrides):
        """The lines that would be printed, without their padding."""
        settings = load_settings(None, [f"map.file={drive.map}", *overrides])
        return "\n".join(" ".join(finding) for finding in run_checks(settings, 0.3, clock))

    return SimpleNamespace(plug=plug, findings=findings, clock=clock, sim=Simulation(seed=1))


@pytest.fixture
def urg(rig, tmp_path):
    with HokuyoEmulator(rig.sim, tmp_path, clock=rig.clock) as sensor:
        rig.plug(sensor)
        yield sensor


def test_a_sound_robot_passes_and_its_lidar_is_found_by_usb_id(urg, drive, capsys, monkeypatch):
    monkeypatch.setattr("robot.commands.doctor._LISTEN_S", 0.3)
    assert piloc("doctor", "--map", drive.map, "--set", HOKUYO) == 0
    out = capsys.readouterr().out
    assert f"Hokuyo URG-04LX on {urg.port} gives" in out
    assert out.endswith("No faults.\n")
    wait_until(lambda: not urg.streaming)


def test_every_fault_is_listed_with_its_fix(socket_path, capsys):
    socket_path.write_text("mine")
    assert piloc("doctor", "--set", HOKUYO) == 1
    out = capsys.readouterr().out
    assert all(fix in out for fix in ("set map.file", "is not a socket; move it", "check the cable"))
    assert out.endswith("2 faults.\n")
    assert socket_path.read_text() == "mine"


def test_no_map_yet_is_no_fault_and_the_last_used_map_is_the_one_tried(rig, drive, tmp_path):
    words = f"map.file={tmp_path / 'map.yaml'}", HOKUYO
    assert "note map there is none yet" in rig.findings(*words)
    LastMapStore(tmp_path, str(tmp_path / "map.yaml")).keep(shed := save_map(drive.grid, tmp_path / "shed"))
    assert f"ok map {shed} is" in rig.findings(*words)


def test_an_rplidar_is_tried_too(rig, tmp_path):
    with RPLidarEmulator(rig.sim, tmp_path, clock=rig.clock) as lidar:
        rig.plug(lidar, 0x10C4, 0xEA60)
        found = rig.findings()
    assert "ok lidar RPLIDAR A1" in found
    assert "FAULT" not in found


def test_the_wrong_kind_of_lidar_is_pointed_out_and_not_probed(rig, urg):
    found = rig.findings()
    assert '(15d1:0000), which suits lidar.kind = "hokuyo"' in found
    assert "FAULT lidar" in found
    assert not urg.commands_received


def test_a_slow_and_covered_lidar_on_ethernet(rig, tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "UST-10LX", MODELS["UST-10LX"]._replace(scan=180))
    rig.sim.cover(0.7)
    with HokuyoEmulator(rig.sim, tmp_path, "UST-10LX", tcp=True, clock=rig.clock) as sensor:
        found = rig.findings(HOKUYO, "lidar.address={}:{}".format(*sensor.address))
    assert "3.0 readings a second, under 4: check its power" in found
    assert "beams measure a distance: uncover it" in found


def test_a_port_held_by_another_program_is_left_alone(rig, urg):
    descriptor = os.open(urg.port, os.O_RDONLY | os.O_NOCTTY)
    with subprocess.Popen(["sleep", "300"], stdin=descriptor) as holder:
        try:
            assert f"held by sleep (process {holder.pid})" in rig.findings(HOKUYO)
        finally:
            holder.kill()
            os.close(descriptor)
    assert not urg.commands_received


def test_a_forbidden_port_is_a_fault(rig, urg, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, *_, **__: path != urg.port)
    assert f"FAULT lidar {urg.port} may not be opened" in rig.findings(HOKUYO)


@pytest.mark.parametrize(
    ("mode", "members", "fix"),
    [(0o660, [], "sudo adduser pi dialout"), (0o660, ["pi"], "takes effect"), (0o600, [], "udev rules")],
)
def test_the_fix_for_a_forbidden_port_fits_its_cause(monkeypatch, mode, members, fix):
    monkeypatch.setattr(grp, "getgrgid", lambda _: SimpleNamespace(gr_name="dialout", gr_mem=members))
    monkeypatch.setattr("pwd.getpwuid", lambda _: SimpleNamespace(pw_name="pi"))
    assert fix in ports._permission_fix(SimpleNamespace(st_gid=20, st_mode=mode))


def test_a_file_is_neither_a_port_nor_a_map(rig, tmp_path):
    (file := tmp_path / "notes").write_text("mine")
    found = rig.findings(f"lidar.port={file}", f"map.file={file}")
    assert f"FAULT lidar {file} is not a serial port" in found
    assert f"FAULT map {file}" in found


def test_a_microcontroller_is_read_but_never_driven_or_taken_for_the_lidar(rig, tmp_path):
    port = tmp_path / "wheels"
    bridge = [*WHEELS, "wheels.source=bridge", f"wheels.port={port}", "motors.kind=bridge"]
    board = ArduinoEmulator(rig.sim, tmp_path, wheels_of(load_settings(None, bridge).wheels), clock=rig.clock)
    heard, receive = bytearray(), board.receive
    board.receive = lambda data: (heard.extend(data), receive(data))
    with board:
        found = rig.findings(*bridge, f"lidar.port={port}")
    assert f"wheel microcontroller on {port} gives" in found
    assert "is wheels.port too" in found
    assert set(bytes(heard).split(b"\r")) <= {b"", b"e", b"m 0 0"}


def test_encoders_are_read_and_motor_pins_never_claimed(rig):
    wheels = wheels_of(load_settings(None, ENCODERS).wheels)
    with PinEmulator(rig.sim, wheels, ((5, 6), (7, 8)), clock=rig.clock) as pins:
        found = rig.findings(*ENCODERS, *MOTORS)
        assert {pin.info.name for pin in pins.factory.pins.values()} == {f"GPIO{n}" for n in (5, 6, 7, 8)}
    assert "encoders on GPIO 5, 6, 7, 8 gives" in found
    assert "ok gpio" in found


def test_missing_gpio_and_clashing_pins(rig, monkeypatch):
    monkeypatch.delenv("GPIOZERO_PIN_FACTORY", raising=False)
    assert "FAULT gpio no GPIO chip" in rig.findings(*WHEELS, *MOTORS)
    assert "FAULT motors GPIO 5 is in both" in rig.findings(*ENCODERS, *MOTORS, "motors.left_pins=[5,9]")


def test_a_running_service_is_asked_in_place_of_its_devices(rig, urg, drive, socket_path):
    with started("run", "--map", drive.map, "--set", HOKUYO, "--set", f"lidar.port={urg.port}"):
        wait_until(lambda: urg.streaming)
        heard = urg.commands_received
        found = rig.findings(HOKUYO)
        assert f"ok socket a service is running at {socket_path}" in found
        assert f"Hokuyo URG-04LX on {urg.port} gives" in found
        assert "of its beams measure" in found
        assert urg.commands_received == heard
        urg.unplug()
        wait_until(lambda: f"FAULT lidar {urg.port} is not there" in rig.findings(HOKUYO))


def test_a_hung_service_is_a_fault_and_its_devices_are_left_alone(rig, urg, socket_path, monkeypatch):
    monkeypatch.setattr("robot.doctor.service._TIMEOUT_S", 0.05)
    with socket.socket(socket.AF_UNIX) as hung:
        hung.bind(str(socket_path))
        hung.listen()
        assert "FAULT socket" in rig.findings(HOKUYO)
    assert not urg.commands_received


def test_a_pis_power_its_login_console_and_twin_adapters_are_named(rig, urg, tmp_path, monkeypatch):
    files = {
        "proc/device-tree/chosen/power/usb_max_current_enable": bytes(4),
        "proc/cmdline": b"console=serial0,115200 console=tty1",
        "sys/class/hwmon/hwmon1/in0_lcrit_alarm": b"1\n",
        "sys/class/hwmon/hwmon1/name": b"rpi_volt\n",
        "dev/null": b"",
    }
    for name, data in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(data)
    (tmp_path / "dev/serial0").symlink_to(urg.port)
    monkeypatch.setattr("robot.doctor.board.ROOT", tmp_path)
    rig.plug(urg)
    found = rig.findings(HOKUYO, f"lidar.port={urg.port}")
    for words in ("only 600 mA", "voltage is too low", "has a login console", "/dev/serial/by-path"):
        assert words in found


def test_an_a1_with_84_percent_of_its_beams_invalid_is_no_fault():
    assert check_beams(np.array([1.0] * 16 + [np.nan] * 84)).verdict == "ok"


@pytest.mark.parametrize(
    ("emulator", "model", "kind", "words"),
    [
        (LDRobotEmulator, "LD06", "rplidar", 'LDROBOT LD06 or LD19: set lidar.kind = "ldrobot"'),
        (YDLidarEmulator, "X2", "rplidar", 'YDLIDAR X2 or X3: set lidar.kind = "ydlidar"'),
        (YDLidarEmulator, "X4", "rplidar", 'set lidar.kind = "ydlidar"'),
        (RPLidarEmulator, "A1", "ldrobot", 'set lidar.kind = "rplidar"'),
    ],
)
def test_another_makers_lidar_is_named_with_its_setting(
    rig, tmp_path, monkeypatch, emulator, model, kind, words
):
    monkeypatch.setattr("drivers.streaming.listening.WAITS", [0.2])
    monkeypatch.setattr("drivers.rplidar.link._PROBES", [(0.01, 0.3 if model == "A1" else 0.01)])
    with emulator(rig.sim, tmp_path, model, clock=rig.clock) as lidar:
        rig.plug(lidar, 0x10C4, 0xEA60)
        (fault,) = (line for line in rig.findings(f"lidar.kind={kind}").splitlines() if "FAULT" in line)
    assert words in fault
    assert model in fault
    assert model in ("A1", "X4") or not lidar.received
