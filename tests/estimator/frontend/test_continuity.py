from drivers.sim import Simulation
from estimator.beams import Beams
from estimator.frontend.continuity import rupture
from estimator.geometry import Pose


def sweep_at(sim, pose):
    sim.drive(0, 0)
    sim.kidnap(pose)
    sim.sweep()
    return Beams(sim.sweep())


def test_a_known_step_is_no_rupture_and_an_unknown_one_is():
    sim, here, step = Simulation(), Pose(8.6, 3.2, 0.5), Pose(0.2, 0.05, 0.3)
    before, after = sweep_at(sim, here), sweep_at(sim, here.compose(step))
    assert rupture(before, after, step) < 0.05
    assert rupture(before, sweep_at(sim, Pose(2.6, 4.15, 3.0)), step) > 0.5


def test_a_hand_over_the_lidar_is_no_rupture():
    sim, here = Simulation(), Pose(8.6, 3.2, 0.5)
    before = sweep_at(sim, here)
    sim.cover(0.25, distance=0.3)
    assert rupture(before, sweep_at(sim, here), Pose()) < 0.05
