"""Runs in the guest: how long GPIO motors keep their power after a freeze and after a kill, under load."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PINS = """
import os, time
from gpiozero.pins.mock import MockPWMPin

change = MockPWMPin._change_state

def note(pin, value):
    if pin.info.name == "GPIO12" and bool(value) != bool(pin._state):
        with open(os.environ["PIN_LOG"], "a") as log:
            print(bool(value), time.monotonic(), file=log)
    return change(pin, value)

MockPWMPin._change_state = note
"""
DRIVER = """
import time
from robot import load_settings
from robot.hardware.drivetrain import build_drivetrain

motors = ["motors.kind=two_pin", "motors.left_pins=[12,13]", "motors.right_pins=[20,21]"]
settings = load_settings(None, ["wheels.track=0.24", *motors])
limiter, memory = build_drivetrain(settings.wheels, settings.motors).limiter, b"x" * 80_000_000
while True:
    limiter.command(0.3, 0)
    limiter.step()
    time.sleep(0.03)
"""


def when(log, powered):
    while (log.read_text().split()[-2:] or [""])[0] != str(powered):
        time.sleep(0.05)
    return float(log.read_text().split()[-1])


with tempfile.TemporaryDirectory() as folder:
    Path(folder, "sitecustomize.py").write_text(PINS)
    (log := Path(folder, "pins")).touch()
    mock = {"GPIOZERO_PIN_FACTORY": "mock", "GPIOZERO_MOCK_PIN_CLASS": "mockpwmpin"}
    env, delays = os.environ | mock | {"PYTHONPATH": folder, "PIN_LOG": str(log)}, {}
    with subprocess.Popen([sys.executable, "-P", "-c", DRIVER], env=env) as driver:
        when(log, True)
        with subprocess.Popen(["sh", "-c", "while :; do :; done"]) as load:
            for ending in [signal.SIGSTOP] * 3 + [signal.SIGKILL]:
                when(log, True)
                time.sleep(0.5)
                began = time.monotonic()
                driver.send_signal(ending)
                delays[ending.name] = max(delays.get(ending.name, 0), round(when(log, False) - began, 3))
                driver.send_signal(signal.SIGCONT)
            load.kill()
print(json.dumps(delays))
