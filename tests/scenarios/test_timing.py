"""Lidars whose beams are listed backwards, or whose stamps are out of step with the wheels'."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.sim import Chassis, Simulation, worlds
from estimator.frontend.front_end import FrontEnd
from estimator.frontend.look_ahead import in_sweep_order
from estimator.frontend.sweep_direction import reverse_sweep
from estimator.frontend.timing import Timing
from estimator.geometry import Pose
from estimator.readings import Odometry, Scan
from robot import load_settings
from robot.service.preprocess import timing_note
from tests.scenarios.harness import Trial, each_odometry, each_scan

WEAVE = [(0.2, 0.0), (0.1, 1.2), (0.2, 0.0), (0.1, -1.2), (0.0, 0.9), (0.0, -0.9)]


def weaving(sim, rounds=4):
    for speeds in WEAVE * rounds:
        sim.drive(*speeds)
        yield from sim.readings(0.9)


def room(**options):
    return Simulation(worlds.room(), start=Pose(2, 2.5, 0), **options)


def stamped(readings, delay):
    """As they come if the lidar's clock is ahead of the wheels' by `delay`."""
    moved = [replace(each, t=each.t + delay) if isinstance(each, Scan) else each for each in readings]
    return sorted(moved, key=lambda reading: reading.t)


def learnt(readings, *overrides):
    front_end = FrontEnd(load_settings(None, overrides))
    for reading in readings:
        (front_end.add_odometry if isinstance(reading, Odometry) else front_end.add_scan)(reading)
    return front_end.timing.found


@pytest.mark.parametrize("delay", [0.0, 0.15, -0.1])
@pytest.mark.parametrize("backwards", [False, True])
def test_the_direction_and_the_delay_are_learnt_apart(backwards, delay):
    readings = weaving(room(chassis=Chassis(track_scale=1.1)))
    found = learnt(stamped(each_scan(reverse_sweep)(readings) if backwards else readings, delay))
    assert found.reverse_sweep == backwards
    assert found.delay == pytest.approx(delay, abs=0.025 * bool(delay))


def test_the_direction_needs_no_wheels():
    assert learnt(each_scan(reverse_sweep)(weaving(room(odometry_rate=0)))) == Timing(reverse_sweep=True)


def test_odometry_that_never_moves_gives_no_delay():
    assert learnt(each_odometry(lambda each: Odometry(each.t, Pose()))(weaving(room()))) == Timing()


def test_a_setting_wins_even_when_it_is_wrong():
    readings = stamped(each_scan(reverse_sweep)(weaving(room())), 0.15)
    assert learnt(readings, "bag.reverse_sweep=false", "lidar.delay=0") == Timing()
    settings = load_settings(None, ["bag.reverse_sweep=false"])
    assert not in_sweep_order(iter(readings), settings)[0]


@pytest.mark.parametrize("backwards", [False, True])
def test_reading_ahead_corrects_a_log_from_its_first_scan(backwards):
    true = list(weaving(room()))
    given = each_scan(reverse_sweep)(true) if backwards else iter(true)
    empty = Scan(0.0, [], [], [])
    found, readings = in_sweep_order(iter([empty, *given]), load_settings())
    assert next(readings).t == 0
    assert found == backwards
    for mine, right in zip(readings, true, strict=True):
        if isinstance(mine, Scan):
            np.testing.assert_allclose(mine.offsets, right.offsets, atol=0.002)


@pytest.mark.parametrize(
    "fault", [each_scan(reverse_sweep), each_odometry(lambda each: Odometry(each.t - 0.2, each.pose))]
)
def test_the_localizer_is_as_good_once_it_has_learnt(fault):
    def heading_error(*edits):
        trial = Trial(room())
        runs = [trial.sim.drive(*speeds) or trial.run(0.9, *edits) for speeds in WEAVE * 6]
        return np.percentile(np.concatenate([run.degrees for run in runs[-12:]]), 90)

    assert heading_error(fault) < 1.5 * heading_error()


def test_the_note_names_the_settings():
    assert not timing_note(Timing())
    note = timing_note(Timing(reverse_sweep=True, delay=-0.1))
    assert all(part in note for part in ("bag.reverse_sweep = true", "0.10 s earlier", "lidar.delay = -0.1"))


def test_what_one_estimator_learnt_holds_for_the_next_from_its_first_scan():
    trial, fault = Trial(room()), each_odometry(lambda each: Odometry(each.t - 0.2, each.pose))
    trial.localizer.assume_timing(Timing(reverse_sweep=True, delay=0.2))
    runs = [trial.sim.drive(*speeds) or trial.run(0.9, fault, each_scan(reverse_sweep)) for speeds in WEAVE]
    assert max(run.degrees.max() for run in runs[1:]) < 1
    assert trial.localizer.timing == (True, 0.2)


@pytest.mark.parametrize(("alone_too", "delay"), [(False, -0.1), (True, 0.0)])
def test_odometry_that_a_log_repeats_with_its_scans_is_not_extrapolated(alone_too, delay):
    readings, pose = [], Pose()
    for reading in stamped(weaving(room(odometry_rate=100)), -0.1):
        if isinstance(reading, Scan):
            readings.append(replace(reading, odometry=pose))
        else:
            pose = reading.pose
            readings += [reading] * alone_too
    assert learnt(readings).delay == pytest.approx(delay, abs=0.03)
