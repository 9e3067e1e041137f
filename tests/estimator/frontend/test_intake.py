import math
from dataclasses import replace

import numpy as np
import pytest

from estimator.frontend.intake import Intake
from estimator.geometry import Pose
from estimator.readings import Mount, Odometry, Scan
from estimator.settings import SensorSettings
from tests.estimator.support import HERE, assert_near, scan_at


@pytest.fixture
def intake():
    return Intake(SensorSettings())


def roll(intake, times, speed=1.0):
    return [intake.add_odometry(Odometry(t, Pose(speed * t))) for t in times]


def test_motion_is_handed_out_once_whatever_the_order_of_arrival(intake):
    steps = roll(intake, [0.0, 0.1, 0.2])
    steps.append(intake.add_scan(scan_at(HERE, t=0.15))[1])  # late
    steps.append(intake.add_scan(scan_at(HERE, t=0.33))[1])  # ahead of the wheels
    stale, fresh = roll(intake, [0.3, 0.4])
    assert stale is None
    assert [step.x for step in [*steps, fresh]] == pytest.approx([0, 0.1, 0.1, -0.05, 0.18, 0.07])


def test_a_wrong_guess_is_not_paid_back_after_the_map_has_corrected_it(intake):
    roll(intake, [0.0, 0.1])
    assert intake.add_scan(scan_at(HERE, t=0.2))[1].x == pytest.approx(0.1)
    assert_near(intake.add_odometry(Odometry(0.3, Pose(0.1))), Pose())


def test_odometry_that_comes_with_a_scan_is_used(intake):
    intake.add_scan(replace(scan_at(HERE), odometry=HERE))
    step = Pose(0.2, 0.1, 0.3)
    assert_near(intake.add_scan(replace(scan_at(HERE, t=0.2), odometry=HERE.compose(step)))[1], step)


def test_sweeps_are_deskewed_by_the_wheels(intake):
    roll(intake, [0.0, 0.1, 0.2])
    scan = replace(scan_at(HERE, count=1, t=0.2), ranges=np.array([2.0]), offsets=np.array([-0.15]))
    assert intake.add_scan(scan)[0].ranges == pytest.approx([1.85])


@pytest.mark.parametrize(
    "fault",
    [
        {"t": math.nan},
        {"mount": Mount(math.inf)},
        {"mount": Mount(1e25)},
        {"angles": np.zeros(3)},
        {"offsets": np.zeros(3)},
        {"angles": np.ones((2, 2)), "ranges": np.ones((2, 2))},
        {"angles": np.zeros(0), "ranges": np.zeros(0), "offsets": np.zeros(0)},
        {"ranges": np.full(360, np.nan)},
        {"ranges": np.full(360, np.inf)},
    ],
)
def test_a_useless_scan_is_counted_and_loses_no_motion(intake, fault):
    roll(intake, [0.0, 0.1])
    beams, step = intake.add_scan(replace(scan_at(HERE, t=0.15), **fault))
    assert beams is None
    assert intake.add_odometry(Odometry(0.18, Pose(math.nan))) is None
    assert step.x + roll(intake, [0.2])[0].x == pytest.approx(0.1)
    assert intake.counters == {"scans": 1, "odometry": 4, "dropped_scans": 1, "dropped_odometry": 1}


def test_a_scan_stamped_before_the_odometry_ahead_of_it_is_not_silence():
    intake = Intake(SensorSettings())
    intake.add_odometry(Odometry(10.0, Pose()))
    intake.add_scan(Scan(9.2, np.zeros(1), np.ones(1)))
    assert intake.trouble(10.2, blind=False) == ""
    assert intake.trouble(11.0, blind=False) == "the lidar is silent"


def test_a_first_scan_with_no_time_leaves_the_interval_finite(intake):
    for t in math.nan, 5.0:
        intake.add_scan(scan_at(HERE, t=t))
    assert intake.interval == 0


def test_wheels_from_before_the_clock_was_set_back_are_silent(intake):
    roll(intake, [3600.0])
    intake.add_scan(scan_at(HERE, t=0.1))
    assert not intake.has_wheels
