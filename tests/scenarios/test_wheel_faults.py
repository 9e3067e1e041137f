"""Wheels that lie, in a corridor where only shallow doorways say how far the robot has come."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.sim import A1, Simulation, World, worlds
from drivers.sim.world import box
from estimator.geometry import Pose
from estimator.readings import Mount
from tests.scenarios.harness import Trial, each_odometry, each_scan


def corridor_of_doors():
    spans = [
        (-1, 0, 3.1),
        (-1, 4, 8.5),
        (-1, 9.4, 13),
        (-1, 13.9, 25),
        (1, 0, 5.2),
        (1, 6.1, 10.8),
        (1, 11.7, 25),
    ]
    panels = [box(start, side, end, 1.12 * side) for side, start, end in spans]
    return World([box(0, -1.12, 25, 1.12), *panels], [(6, 0), (24, 0)])


def trial(**options):
    made = Trial(Simulation(corridor_of_doors(), **options))
    made.sim.drive(0.4, 0)
    return made


def assert_kept(run):
    assert run.after(1).tracking.mean() > 0.95
    assert run.metres.max() < 0.15


def test_the_robot_is_stuck_and_its_wheels_spin():
    stuck = trial()
    stuck.run(4)
    for grip in 0, 1:
        stuck.sim.set_grip(grip)
        assert_kept(stuck.run(8))


def test_there_are_no_wheels():
    assert_kept(trial(odometry_rate=0).run(15))


@pytest.mark.parametrize("when", [4.0, 4.1, 6.33, 8.05])
def test_the_encoders_die_and_repeat_one_pose(when):
    dying = trial()
    dying.run(when)
    last = dying.sim.odometry_at(when)
    assert_kept(dying.run(10, each_odometry(lambda odometry: replace(odometry, pose=last))))


@pytest.mark.parametrize("every", [0.4, 1.5])
def test_odometry_restarts_from_zero(every):
    zero = Pose()

    def reset(odometry):
        nonlocal zero
        zero = odometry.pose if zero.distance_to(odometry.pose) > every else zero
        return replace(odometry, pose=zero.step_to(odometry.pose))

    run = trial().run(12, each_odometry(reset))
    assert_kept(run)
    assert run.jumps[-1] == 0


def test_a_brisk_stop_in_a_bare_corridor_is_believed():
    stopping = Trial(Simulation(worlds.corridor(30), start=Pose(15, 0, 0), lidar=replace(A1, max_range=6.0)))
    stopping.sim.drive(0.45, 0)
    stopping.run(3)
    stopping.sim.drive(0, 0)
    assert stopping.run(8).metres.max() < 0.15


@pytest.mark.parametrize(
    ("yaw", "advice"), [(np.pi, "3.1416"), (np.pi / 2, "1.5708"), (-0.8, "-0.8"), (0.1, "")]
)
def test_a_lidar_whose_yaw_nobody_gave_is_found_out_by_the_motion(yaw, advice):
    trial = Trial(Simulation(mount=Mount(yaw=yaw)), hint=None)
    run = trial.run(25, each_scan(lambda scan: replace(scan, mount=Mount()))).after(15)
    assert trial.localizer.mounting_mistake.partition("lidar.yaw = ")[2] == advice
    assert run.tracking.all() if not advice else not run.tracking.any()
