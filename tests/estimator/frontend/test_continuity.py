import numpy as np
import pytest

from drivers.sim import Simulation
from estimator.beams import Beams
from estimator.frontend.continuity import break_probability
from estimator.geometry import Pose

pytestmark = pytest.mark.kernel


def sweep_at(sim, pose):
    sim.drive(0, 0)
    sim.kidnap(pose)
    sim.sweep()
    return Beams(sim.sweep())


def test_a_known_step_is_no_break_and_an_unknown_one_is():
    sim, here, step = Simulation(), Pose(8.6, 3.2, 0.5), Pose(0.2, 0.05, 0.3)
    before, after = sweep_at(sim, here), sweep_at(sim, here.compose(step))
    assert break_probability(before, after, step) < 0.05
    assert break_probability(before, sweep_at(sim, Pose(2.6, 4.15, 3.0)), step) > 0.5


def test_people_who_step_in_are_no_break():
    sim, here = Simulation(), Pose(8.6, 3.2, 0.5)
    before = sweep_at(sim, here)
    scan = sim.sweep()
    scan.ranges[np.arange(len(scan.ranges)) % 60 < 24] = 0.6
    assert break_probability(before, Beams(scan), Pose()) < 0.01


@pytest.mark.parametrize("turn", np.arange(-3, 3.1, 0.75))
def test_turning_on_the_spot_is_no_break_at_any_angle(turn):
    sim, here = Simulation(), Pose(8.6, 3.2, 0.5)
    before, after = sweep_at(sim, here), sweep_at(sim, here.compose(Pose(theta=turn)))
    assert break_probability(before, after, Pose(theta=turn)) == 0
