import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from drivers.sim import Chassis, Simulation, worlds
from estimator.estimate import Status
from estimator.geometry import between, compose
from estimator.slam.finish import finish
from estimator.slam.tiles import TILE
from maps.grid import OCCUPIED, UNKNOWN
from piloc.errors import InputError
from tests.estimator.slam.support import Survey, points_of
from tests.estimator.support import assert_near


def survey(seconds=6, **options):
    sim = Simulation(worlds.room(), chassis=Chassis(cruise=0.8))
    return Survey(sim, **{"particles": 8, **options}).run(seconds)


def everything(run):
    made = finish(run.mapper.snapshot())
    parts = run.mapper.particles, run.mapper.grid().cells, made.poses, made.grid.cells
    return [part.tobytes() for part in parts]


@pytest.fixture(scope="module")
def usual():
    return survey()


def test_the_same_seed_gives_the_same_bytes(usual):
    assert everything(survey()) == everything(usual)
    assert everything(survey(seed=1)) != everything(usual)


def test_three_threads_give_what_one_does(usual):
    with ThreadPoolExecutor(3) as pool:
        assert everything(survey(threads=3, parallel_map=pool.map)) == everything(usual)


@pytest.mark.parametrize(("proposal", "particles", "metres"), [("scan", 8, 0.1), ("motion", 100, 0.3)])
def test_either_proposal_maps_a_room_unfinished(proposal, particles, metres):
    run = survey(10, proposal=proposal, particles=particles, finish=False)
    snapshot = run.mapper.snapshot()
    made = finish(snapshot)
    assert made.loops == 0
    assert_near(made.to_map(run.estimates[-1].pose), run.estimates[-1].pose)
    assert_near(made.poses[-1], run.estimates[-1].pose, 1e-4, 1e-4)
    assert_near(compose(run.sim.start, made.poses), run.truth, metres, metres / 2)
    assert np.median(run.sim.world.clearance(*run.in_world(points_of(made.grid, OCCUPIED)).T)) < metres / 2


def test_finishing_gives_every_scan_a_pose_and_carries_the_last(usual):
    shares = []
    made = finish(pickle.loads(pickle.dumps(usual.mapper.snapshot())), shares.append)
    assert made.times.tolist() == [estimate.t for estimate in usual.estimates]
    assert_near(compose(usual.sim.start, made.poses), usual.truth, 0.05, 0.03)
    assert_near(made.to_map(usual.estimates[-1].pose), made.poses[-1], 1e-4, 1e-4)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_mapping_on_does_not_change_a_snapshot():
    run = survey(2)
    snapshot = run.mapper.snapshot()
    before = finish(snapshot)
    run.run(2)
    np.testing.assert_array_equal(finish(snapshot).poses, before.poses)


def test_changed_tiles_add_up_to_the_grid():
    run, shown = survey(0), {}
    for _ in range(6):
        shown |= {(column, row): cells for column, row, cells in run.run(1).mapper.changed_tiles()}
        grid, known = run.mapper.grid(), 0
        for (column, row), cells in shown.items():
            y, x = (np.mgrid[:TILE, :TILE] + 0.5) * grid.resolution
            side = TILE * grid.resolution
            np.testing.assert_array_equal(grid.at(x + column * side, y + row * side), cells)
            known += (cells != UNKNOWN).sum()
        assert known == (grid.cells != UNKNOWN).sum()
    assert run.mapper.changed_tiles() == []


def test_a_covered_lidar_makes_no_map_at_first_and_coasts_later():
    run = survey(0)
    for covered, status in [(1, Status.SEARCHING), (0, Status.TRACKING), (1, Status.COASTING)]:
        run.sim.cover(covered)
        assert run.run(1).estimates[-1].status is status
        if status is Status.SEARCHING:
            with pytest.raises(InputError, match="no usable scan"):
                run.mapper.snapshot()
    made = finish(run.mapper.snapshot())
    assert_near(between(made.poses[0], made.poses), between(run.truth[0], run.truth), 0.15, 0.1)


def test_a_turned_base_map_keeps_its_frame():
    sim = Simulation(worlds.room(), chassis=Chassis(cruise=0.8))
    base = sim.world.grid(0.04, yaw=0.7)
    run = Survey(sim, base=base, start=sim.start, particles=8).run(5)
    made = finish(run.mapper.snapshot())
    assert (made.grid.resolution, made.grid.origin[2]) == pytest.approx((0.04, 0.7))
    assert_near(made.poses, run.truth, 0.05, 0.03)
    assert np.mean(made.grid.at(*points_of(base, OCCUPIED).T) == OCCUPIED) > 0.9


def test_a_map_is_straightened_to_its_walls():
    world = worlds.room()
    run = Survey(Simulation(world, start=world.start._replace(theta=0.5)), particles=4).run(8)
    made = finish(run.mapper.snapshot(), straighten=True)
    assert made.poses[0] == pytest.approx((0, 0, 0.5), abs=0.1)
    true = run.sim.truth_at(run.estimates[-1].t).theta
    assert np.sin(made.to_map(run.estimates[-1].pose).theta - true) == pytest.approx(0, abs=0.02)
