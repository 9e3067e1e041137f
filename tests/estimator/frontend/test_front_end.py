"""Exact scans along a known path, with wheels that lie in each way that real ones do."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from drivers.sim import worlds
from estimator.ekf import STILL
from estimator.frontend.front_end import FrontEnd
from estimator.frontend.local_map import LocalMap
from estimator.geometry import Pose
from estimator.settings import LocalizerSettings
from tests.estimator.support import ROOM, assert_near, scan_at

pytestmark = pytest.mark.kernel
START, AHEAD = Pose(2.0, 2.5, 0.1), Pose(0.05, 0, 0.01)


def drive(true, reported, world=ROOM, start=START, edit=lambda scan: scan):
    """The true end of the path, and each scan's motion. A reported step of None is silence."""
    front_end, pose, odometry, motions = FrontEnd(LocalizerSettings()), start, Pose(), []
    for k, (step, told) in enumerate(zip([Pose(), *true], [reported[0] and Pose(), *reported], strict=True)):
        pose, odometry = pose.compose(step), odometry.compose(told or Pose())
        scan = replace(scan_at(pose, world=world, t=0.1 * k), max_range=6.0, odometry=told and odometry)
        motions.append(front_end.add_scan(edit(scan))[1])
    return pose, motions


def total(motions):
    return reduce(lambda belief, motion: belief.moved(motion.step), motions, STILL)


BACK = Pose(-0.05, 0, 0.01)
FAULTS = {
    "honest": ([AHEAD] * 40, [AHEAD] * 40),
    "spinning": ([AHEAD] * 10 + [Pose()] * 30, [AHEAD] * 40),
    "frozen": ([AHEAD] * 40, [AHEAD] * 10 + [Pose()] * 30),
    "absent": ([AHEAD] * 40, [None] * 40),
    "falling silent": ([AHEAD] * 40, [AHEAD] * 10 + [None] * 30),
    "reversing as forwards": (
        [AHEAD] * 20 + [Pose()] * 2 + [BACK] * 18,
        [AHEAD] * 20 + [Pose()] * 2 + [AHEAD] * 18,
    ),
}


@pytest.mark.parametrize(("true", "reported"), FAULTS.values(), ids=FAULTS)
def test_the_steps_add_up_to_the_true_path_and_the_scene_continues(true, reported):
    end, motions = drive(true, reported)
    assert_near(START.compose(total(motions).pose), end, 0.03, 0.01)
    assert max(motion.carried for motion in motions) < 0.01


def test_a_kidnapping_breaks_the_scene_and_the_motion_carries_on():
    _, motions = drive([AHEAD] * 5 + [Pose(2.5, 1.0, 1.0)] + [AHEAD] * 10, [AHEAD] * 16)
    assert [motion.carried > 0.9 for motion in motions].index(True) == 6
    assert max(motion.carried for motion in motions[7:]) < 0.01
    assert_near(total(motions[7:]).pose, reduce(Pose.compose, [AHEAD] * 10), 0.01, 0.005)


def test_the_error_adds_up_along_a_bare_corridor_and_not_in_a_room():
    steps = [Pose(0.05)] * 40
    corridor = total(drive(steps, steps, worlds.corridor(30), Pose(12, 0, 0))[1])
    assert corridor.pose.x == pytest.approx(2, abs=0.02)
    assert corridor.covariance[0, 0] == pytest.approx(2 * 0.13**2, rel=0.1)
    assert corridor.covariance[1, 1] < 0.03**2
    assert total(drive(steps, steps)[1]).spread < 0.03


def test_wheels_that_stop_dead_in_a_bare_corridor_are_doubted():
    steps = [Pose(0.08)] * 30
    _, motions = drive(steps, steps[:15] + [Pose()] * 15, worlds.corridor(30), Pose(12, 0, 0))
    found = total(motions)
    assert abs(found.pose.x - 2.4) < 2 * found.spread


def test_a_floor_that_looks_like_a_wall_ahead_does_not_hold_the_robot_back():
    def tilt(scan):
        floor = 1.5 / np.maximum(np.cos(scan.angles), 1e-9)
        return replace(scan, ranges=np.minimum(scan.ranges, floor))

    steps = [Pose(0.03)] * 60
    end, motions = drive(steps, steps, edit=tilt)
    assert_near(START.compose(total(motions).pose), end, 0.16, 0.02)


def test_a_cloth_round_the_lidar_is_blindness():
    scan = replace(scan_at(START), ranges=np.full(360, 0.15))
    assert FrontEnd(LocalizerSettings()).add_scan(scan)[0] is None


@pytest.mark.parametrize(("misfit", "doubted"), [(0.02, False), (0.4, True)])
def test_a_scan_that_overrules_the_wheels_is_doubted_if_it_fits_poorly(monkeypatch, misfit, doubted):
    match_step = LocalMap.match_step

    def fitting_so(*given):
        match = match_step(*given)
        match.misfit = misfit
        return match

    monkeypatch.setattr(LocalMap, "match_step", fitting_so)
    found = total(drive([Pose()] * 10, [Pose(0.05)] * 10)[1])
    assert found.pose.x == pytest.approx(0, abs=0.02)
    assert (found.spread > 0.2) == doubted


def test_wheels_that_catch_up_after_a_gap_are_believed():
    """The scan after the gap matches nothing, and comes with the odometry from before it."""
    gap = Pose(0.9, 0.3, 0.8)
    true = [AHEAD] * 10 + [gap, *[AHEAD] * 6]
    end, motions = drive(true, [AHEAD] * 10 + [Pose(), gap.compose(AHEAD), *[AHEAD] * 5])
    assert_near(START.compose(total(motions).pose), end, 0.08, 0.03)
