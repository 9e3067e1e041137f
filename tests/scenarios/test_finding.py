"""Knowing whether the pose is right, and finding it when it is not."""

import math
from dataclasses import replace

import numpy as np
import pytest

from drivers.sim import A1, Simulation, worlds
from estimator.geometry import Pose
from tests.scenarios.harness import Trial, each_odometry, each_scan

SHORT_LIDAR = replace(A1, max_range=6.0)


def assert_never_bluffs(run):
    trusted = run[run.tracking]
    assert np.all(trusted.metres < 0.3)
    assert np.all(trusted.degrees < 10)


def assert_ends_found(run):
    assert run.tracking[-1]
    assert run.metres[-1] < 0.1


def test_the_right_pose_with_40_percent_of_beams_blocked_stays_tracking():
    trial = Trial(Simulation())
    trial.run(2)
    trial.sim.cover(0.4, distance=0.35)
    run = trial.run(12)
    assert run.tracking.all()
    assert_never_bluffs(run)


@pytest.mark.parametrize("shift", [(2, 0), (0, 2)])
def test_a_pose_2_m_wrong_leaves_tracking_within_a_second(shift):
    trial = Trial(Simulation())
    trial.sim.drive(0, 0)
    trial.sim.kidnap(here := Pose(8.6, 3.2, 0.5))
    trial.localizer.set_pose(here)
    assert trial.run(3).tracking[-1]
    trial.sim.kidnap(Pose(here.x + shift[0], here.y + shift[1], here.theta))
    first = trial.run(1)
    assert not first.tracking.all() or first.metres[-1] < 0.1
    assert_never_bluffs(trial.run(3))


@pytest.mark.parametrize("start", [Pose(2.6, 4.15, 3.0), Pose(9.0, 2.5, 1.0), Pose(5.0, 6.5, -2.0)])
@pytest.mark.parametrize("hinted", [True, False], ids=["hint 1.4 m wrong", "no hint"])
def test_a_parked_robot_is_found_within_5_s(start, hinted):
    sim = Simulation(start=start)
    sim.drive(0, 0)
    run = Trial(sim, hint=start._replace(x=start.x + 1.4) if hinted else None).run(5)
    assert_never_bluffs(run)
    assert_ends_found(run)


@pytest.mark.parametrize("seed", range(2))
def test_identical_rooms_are_not_trusted_until_they_can_be_told_apart(seed):
    trial = Trial(Simulation(worlds.twin_rooms(apart=6), seed), hint=None, seed=seed)
    trial.sim.drive(0, 0.5)
    inside = trial.run(6)
    assert not inside.tracking.any()
    trial.sim.resume_tour()
    leaving = trial.run(20)
    assert_never_bluffs(leaving)
    assert_ends_found(leaving)
    for run in (inside, leaving):
        from_midpoint = np.hypot(run.errors[:, 0] - 3, run.errors[:, 1])
        assert not np.any(from_midpoint < 1)


def test_a_covered_lidar_does_not_change_the_aisle():
    trial = Trial(Simulation(worlds.aisles(), start=Pose(4, 4.8, 0), lidar=SHORT_LIDAR))
    before = trial.run(4)
    trial.sim.cover()
    covered = trial.run(3)
    trial.sim.cover(0)
    after = trial.run(10)
    assert "searching" not in covered.status
    assert covered.status[-1] == "coasting"
    assert max(np.abs(run.errors[:, 1]).max() for run in (before, covered, after)) < 0.5
    assert after.tracking[-1]


def test_crossing_a_hall_where_almost_nothing_returns():
    returned = []

    def count(scan):
        returned.append(np.isfinite(scan.ranges).mean())
        return scan

    trial = Trial(Simulation(worlds.hall(length=22), lidar=SHORT_LIDAR))
    run = trial.run(45, each_scan(count))
    dark = np.flatnonzero(np.array(returned) < 0.05)
    blind = run[dark[dark == dark[0] + np.arange(len(dark))]]  # until the far wall first shows
    assert len(blind.t) > 50
    assert "searching" not in blind.status
    assert blind.jumps[-1] == blind.jumps[0]
    assert blind.step_errors.max() < 0.5
    assert np.hypot(*blind.sigmas[-1, :2]) > 2 * np.hypot(*blind.sigmas[0, :2])
    assert_ends_found(run)


def test_a_plain_corridor_stretches_the_covariance_and_nothing_slides():
    run = Trial(Simulation(worlds.corridor(40), lidar=SHORT_LIDAR)).run(80)
    blind = run[run.truth[:, 0] > 7]
    assert blind.truth[-1, 0] > 30
    assert blind.sigmas[-1, 0] > 3 * blind.sigmas[-1, 1]
    assert blind.sigmas[-1, 0] > 2 * blind.sigmas[0, 0]
    assert np.abs(blind.errors[:, 1]).max() < 0.05
    # The wheels alone are out by 0.5 %.
    assert np.all(np.abs(blind.errors[:, 0]) < 0.05 + 0.02 * (blind.truth[:, 0] - 6))
    assert blind.step_errors.max() < 0.05


@pytest.mark.parametrize("searched_for", [0.2, 0.6, 1.2])
def test_the_map_is_replaced_during_recovery(searched_for):
    trial = Trial(Simulation())
    trial.run(2)
    trial.sim.kidnap()
    trial.run(searched_for)
    elsewhere = replace(worlds.room().grid(0.1), origin=(100.0, -50.0, 0.3))
    trial.localizer.set_map(elsewhere)
    for _ in range(10):
        assert all(elsewhere.contains(x, y) for x, y, _ in trial.localizer.particles)
        assert not trial.run(0.2).tracking.any()
    assert len(trial.localizer.particles)


@pytest.mark.parametrize("hint", [True, None], ids=["hint", "no hint"])
def test_a_robot_with_no_odometry_is_tracked(hint):
    run = Trial(Simulation(odometry_rate=0), hint=hint).run(25)
    assert_never_bluffs(run)
    assert run.after(5).tracking.mean() > 0.95
    assert np.median(run.after(5).metres) < 0.05
    assert run.after(5).metres.max() < 0.15


def test_odometry_that_reports_reversing_as_going_forwards():
    trial = Trial(Simulation(start=Pose(6.5, 4.15, 0)))
    last = told = Pose()

    def lie(odometry):
        nonlocal last, told
        step = last.step_to(odometry.pose)
        last, told = odometry.pose, told.compose(step._replace(x=abs(step.x)))
        return replace(odometry, pose=told)

    trial.sim.drive(0.3, 0)
    trial.run(2, each_odometry(lie))
    for v in (-0.3, 0.3):
        trial.sim.drive(v, 0)
        run = trial.run(5, each_odometry(lie))
        assert run.metres.max() < 0.15
        assert_ends_found(run)


@pytest.mark.parametrize(("v", "omega", "grip"), [(0.4, 0, 0), (0.4, 0, 0.5), (0, 1.0, 0.3)])
def test_wheels_that_slip(v, omega, grip):
    trial = Trial(Simulation(worlds.room(), start=Pose(2, 3, 0)))
    trial.sim.drive(v, omega)
    trial.run(2)
    for share in (grip, 1):
        trial.sim.set_grip(share)
        run = trial.run(3)
        assert run.metres.max() < 0.15
        assert run.degrees.max() < math.degrees(0.1)
    assert_ends_found(run)


@pytest.mark.parametrize("points", [A1.points, 72])
@pytest.mark.parametrize("seed", range(3))
def test_a_robot_that_is_carried_in_mid_sweep_and_left_parked_is_found(seed, points):
    trial = Trial(Simulation(seed=seed, lidar=replace(A1, points=points)), seed=seed)
    trial.sim.drive(0, 0)
    trial.run(2.08)
    trial.sim.kidnap(Pose(8.6, 3.2, 0.5))
    run = trial.run(5)[1:]
    assert_never_bluffs(run)
    assert_ends_found(run)
