"""A simulated robot that is built one way and set up another."""

import functools
from dataclasses import replace

import msgspec
import numpy as np

from drivers.recording import RecordingWriter
from drivers.sim import Simulation
from drivers.wheels.kinematics import Wheels, roll
from estimator.calibration.calibrate import calibrate
from estimator.calibration.drive import Drive
from estimator.geometry import Pose
from estimator.readings import Mount, Odometry, Scan
from robot.hardware.drivetrain import wheels_of
from robot.service.preprocess import preprocess
from robot.settings.devices import WheelSettings
from robot.settings.sections import Settings
from robot.tools.calibration.report import Report

BUILT = Wheels(0.033, 0.033, 0.24, 1320)


def set_up(**wheels):
    """Settings that are right but for `wheels`."""
    right = {"source": "bridge", "port": "nowhere", "radius": 0.033, "track": 0.24, "ticks_per_turn": 1320}
    return Settings(wheels=WheelSettings(**right | wheels))


@functools.cache
def tour(seconds, seed=0, mount=Mount(), people=0):  # noqa: B008 - a tuple
    simulation = Simulation(seed=seed, mount=mount, people=people, history=seconds + 1)
    return simulation, list(simulation.readings(seconds))


def as_recorded(simulation, readings, settings, delay=0.0, mount=Mount(), built=BUILT):  # noqa: B008
    """Odometry from whole ticks by the settings, and scans that are stamped late and claim `mount`."""
    believed, pose, counts = wheels_of(settings.wheels), Pose(), np.zeros(2)
    recorded = []
    for reading in readings:
        if isinstance(reading, Scan):
            recorded.append(replace(reading, t=reading.t + delay, mount=mount))
            continue
        before, counts = counts, np.round(built.ticks(*simulation.wheel_travel_at(reading.t)))
        pose = roll(pose, *believed.travel(*(counts - before).tolist()), believed.track)
        recorded.append(Odometry(reading.t, pose))
    return sorted(recorded, key=lambda reading: reading.t)


def report_on(readings, settings, **options):
    drive = Drive.of(preprocess(readings, settings))
    return Report(
        calibrate(drive, settings, track=settings.wheels.track or 0.0, **options), settings
    ).as_dict()


def changed(settings, changes):
    for name, value in changes.items():
        section, key = name.split(".")
        part = msgspec.structs.replace(getattr(settings, section), **{key: value})
        settings = msgspec.structs.replace(settings, **{section: part})
    return settings


def save(readings, path):
    with RecordingWriter(path) as writer:
        for reading in readings:
            writer.add(reading)
    return path
