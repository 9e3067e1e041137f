"""Maps that differ from what the lidar sees. The pose is kept, and never leaps to a place that fits."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.sim import A1, Simulation, World, worlds
from drivers.sim.world import box
from estimator.estimate import OFF_MAP
from estimator.geometry import Pose
from estimator.settings import LocalizerSettings, ParticleSettings
from maps.grid import FREE, UNKNOWN
from tests.scenarios.harness import Trial, each_scan


def assert_kept(run, metres=0.15):
    assert run.after(1).tracking.mean() > 0.95
    assert run.metres.max() < metres
    assert run.step_errors.max() < 2 * metres


def warehouse(seed):
    """The walls and columns stay, and the seed says which bays hold a pallet."""
    rng = np.random.default_rng(seed)
    bays = [(x, y) for x in np.arange(3, 17, 1.5) for y in (0.3, 4.2, 5.9, 9.8) if rng.random() < 0.5]
    pallets = [box(x, y, x + 1.2, y + 0.9) for x, y in bays]
    columns = [box(x, 5.3, x + 0.4, 5.7) for x in (5, 11, 16)]
    return World([box(0, 0, 20, 11), *columns, *pallets], box(1.5, 2.7, 18.7, 8.1))


def test_every_pallet_has_come_or_gone():
    assert_kept(Trial(Simulation(warehouse(1)), grid=warehouse(2).grid(0.05)).run(50))


def test_a_floor_plan_has_no_furniture_and_is_white_outside():
    shell = [(0, 0), (9, 0), (9, 4), (7, 4), (7, 6), (0, 6)]
    furniture = [
        box(1, 0, 3.5, 0.4),
        box(5, 0, 7, 0.9),
        box(0, 2, 0.7, 4.5),
        box(2, 5.3, 5, 6),
        box(3, 2.6, 4.5, 3.4),
    ]
    plan = World([shell], tour := box(1.5, 1.6, 6, 4.4)).grid(0.05)
    plan.cells[plan.cells == UNKNOWN] = FREE
    assert_kept(Trial(Simulation(World([shell, *furniture], tour)), grid=plan).run(30), metres=0.5)


def test_half_of_a_wall_is_a_mirror():
    sim = Simulation(worlds.room(10, 6))
    beyond = World([box(0, -6, 10, 6), box(7.5, -6, 9, -5.5)], sim.world.tour)

    def reflect(scan):
        x, y, theta = sim.truth_at(scan.t)
        ends = x + 1j * y + np.nan_to_num(scan.ranges, posinf=0) * np.exp(1j * (theta + scan.angles))
        glass = (abs(ends.imag) < 0.1) & (abs(ends.real - 5) < 2.5)
        return replace(scan, ranges=np.where(glass, beyond.cast(x, y, theta + scan.angles), scan.ranges))

    assert_kept(Trial(sim).run(25, each_scan(reflect)))


def test_a_tilted_lidar_sees_the_floor():
    def tilt(scan):
        floor = 2.9 / np.maximum(np.cos(scan.angles), 1e-9)
        return replace(scan, ranges=np.where(floor < 12, np.minimum(scan.ranges, floor), scan.ranges))

    assert_kept(Trial(Simulation(warehouse(1))).run(40, each_scan(tilt)))


def test_a_cloth_over_the_lidar_in_a_square_room_does_not_turn_the_robot():
    trial = Trial(Simulation(World([box(0, 0, 5, 5)], box(1, 1, 4, 4))))
    trial.run(5)
    trial.sim.cover(1.0, distance=0.15)
    assert trial.run(3).status[-1] == "coasting"
    trial.sim.cover(0)
    assert_kept(trial.run(8))


def test_driving_off_the_map_and_back():
    sim = Simulation(worlds.aisles(count=3, length=22), lidar=replace(A1, max_range=4.0))
    grid = sim.world.grid(0.05)
    grid.cells[:, int(grid.to_grid(10, 0)[0]) :] = UNKNOWN
    trial = Trial(sim, grid=grid)
    leaving = trial.run(55)
    assert leaving.truth[-1, 0] > 16
    assert trial.localizer.estimate_at(sim.now).reason == OFF_MAP
    inside, outside = leaving[leaving.truth[:, 0] < 0], leaving[leaving.truth[:, 0] > 13]
    assert set(outside.status) == {"coasting"}
    assert outside.sigmas[-1, 0] > 10 * inside.sigmas[-1, 0]
    assert outside.confidence[-1] < inside.confidence[-1] - 0.1
    back = trial.run(105)
    assert leaving.metres.max() < 0.3
    # The cloud has spread to the next aisle, 2.4 m away, so while searching that may be the best guess.
    assert back[back.status != "searching"].metres.max() < 1
    assert np.all(back.metres < 0.1 + 3 * np.hypot(*back.sigmas[:, :2].T))
    assert back[back.tracking].metres.max() < 0.5
    assert back.tracking[-1]
    assert back[back.truth[:, 0] < 0].metres[-1] < 0.1  # Further on, the bare aisle leaves x loose again.


def test_a_robot_that_is_carried_back_onto_the_map_is_found():
    sim = Simulation(worlds.aisles(count=3, length=22), lidar=replace(A1, max_range=4.0))
    grid = sim.world.grid(0.05)
    grid.cells[:, int(grid.to_grid(4, 0)[0]) :] = UNKNOWN
    trial = Trial(sim, grid=grid)
    assert trial.run(25).status[-1] == "coasting"
    sim.drive(0, 0)
    sim.kidnap(Pose(-1.2, 0, 1.5))
    assert trial.run(4).metres[-1] < 0.1


def test_a_robot_that_stops_while_its_lidar_is_covered_stays_put():
    trial = Trial(Simulation(worlds.room()))
    trial.sim.drive(0.45, 0)
    trial.run(3)
    trial.sim.cover()
    trial.sim.drive(0, 0)
    assert trial.run(10).metres.max() < 0.05


def test_with_no_wheels_and_a_silent_lidar_the_confidence_falls():
    trial = Trial(Simulation(odometry_rate=0))
    assert trial.run(3).confidence[-1] > 0.99
    later = trial.localizer.estimate_at(13)
    assert later.confidence < 0.1
    assert later.covariance[0, 0] > 4


def test_in_the_wrong_building_nothing_is_trusted_and_the_covariance_says_so():
    run = Trial(Simulation(worlds.flat()), hint=None, grid=warehouse(1).grid(0.05)).run(15)
    assert not run.tracking.any()
    assert np.median(run.confidence) < 0.1
    assert run.sigmas[:, :2].min() > 1


@pytest.mark.parametrize("particles", [2000, 50], ids=["room for both", "room for one"])
def test_between_twin_rooms_the_confidence_is_even_and_the_covariance_spans_both(particles):
    settings = LocalizerSettings(particles=ParticleSettings(min=50, max=particles))
    trial = Trial(Simulation(worlds.twin_rooms(apart=6)), hint=None, settings=settings)
    trial.sim.drive(0, 0)
    run = trial.run(8).after(2)
    assert run.confidence == pytest.approx(0.5, abs=0.3)
    assert run.sigmas[:, 0].min() > 1.5
    assert run.jumps[-1] - run.jumps[0] <= 2
