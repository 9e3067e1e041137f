"""A room whose furniture has moved since it was mapped."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.sim import A1, Chassis, Simulation, World
from drivers.sim.world import box
from estimator.beams import Beams
from estimator.ekf import STILL
from estimator.mcl import changes
from estimator.readings import Scan
from estimator.slam.finish import finish
from maps.field import DistanceField
from maps.grid import FREE, OCCUPIED
from tests.estimator.slam.support import Survey, points_of
from tests.scenarios.harness import Trial

SHELL = [box(0, 0, 8, 6), box(0, 0, 1.0, 0.6), box(7.4, 2, 8, 3)]
OLD_SOFA, NEW_SOFA = box(2.5, 5.1, 6, 6), box(2.5, 0, 6, 0.9)
TOUR = box(1.6, 1.6, 6.4, 4.4)
BEFORE, AFTER = World([*SHELL, OLD_SOFA], TOUR), World([*SHELL, NEW_SOFA], TOUR)


def touring(world, **options):
    return Simulation(world, chassis=Chassis(cruise=0.6), **options)


def test_moved_furniture_is_recorded_once_it_has_lasted_and_forgotten_when_put_back():
    grid = BEFORE.grid(0.05)
    cells, trial = grid.cells.copy(), Trial(touring(AFTER), grid=grid)
    trial.run(40)
    assert not len(trial.localizer.changes.appeared) + len(trial.localizer.changes.gone)
    assert trial.run(60).tracking.all()
    found = trial.localizer.changes
    assert min(len(found.appeared), len(found.gone)) * changes.CELL > 2.5
    assert AFTER.clearance(*found.appeared.T).max() < 0.15 < BEFORE.clearance(*found.appeared.T).min() + 0.05
    assert BEFORE.clearance(*found.gone.T).max() < 0.15
    assert (found.gone[:, 1] > 5).all()
    assert found.update_due
    np.testing.assert_array_equal(grid.cells, cells)
    trial.sim.world = BEFORE
    trial.run(45)
    found = trial.localizer.changes
    assert len(found.appeared) + len(found.gone) < 4
    assert not found.update_due


def test_passers_by_are_no_change():
    trial = Trial(touring(BEFORE, people=3))
    trial.run(90)
    found = trial.localizer.changes
    assert len(found.appeared) + len(found.gone) < 3
    assert not found.update_due


def test_a_full_record_keeps_its_size(monkeypatch):
    monkeypatch.setattr(changes, "CAPACITY", 12)
    trial = Trial(touring(AFTER), grid=BEFORE.grid(0.05))
    trial.run(80)
    assert 0 < len(trial.localizer.changes.appeared) + len(trial.localizer.changes.gone) <= 12


def test_extending_redraws_moved_furniture_and_keeps_walls_and_coordinates():
    sim, base = touring(AFTER), BEFORE.grid(0.05)
    made = finish(Survey(sim, base=base, start=sim.start, particles=4).run(35).mapper.snapshot())
    along = np.arange(2.8, 5.8, 0.05)
    assert np.mean(made.grid.at(along, 5.1) == FREE) > 0.95
    walls = points_of(made.grid, OCCUPIED)
    assert np.percentile(AFTER.clearance(*walls.T), 99) < 0.2
    for y in (0.9, 6.0):  # the sofa's new front, and the wall that it hid
        assert np.hypot(along[:, None] - walls[:, 0], y - walls[:, 1]).min(1).max() < 0.06
    assert np.mean(made.grid.at(0.0, np.arange(1, 5.5, 0.05)) == OCCUPIED) > 0.9
    assert made.poses[-1, :2] == pytest.approx(sim.truth_at(made.times[-1])[:2], abs=0.04)


def test_a_short_range_lidar_does_not_take_out_of_range_for_gone():
    sim, record = (
        touring(AFTER, lidar=replace(A1, max_range=3.5)),
        changes.ChangeRecord(DistanceField(BEFORE.grid(0.05))),
    )
    for scan in sim.readings(100):
        if isinstance(scan, Scan):
            record.add(scan.t, Beams(scan), STILL.at(sim.truth_at(scan.t)))
    assert len(record.changes.appeared) > 10
