"""What goes wrong in making maps. Every map has the default settings, except for one memory limit."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import yaml
from PIL import Image

from drivers.sim import A1, Chassis, Simulation, World, worlds
from drivers.sim.people import Person
from drivers.sim.world import box
from estimator.geometry import Pose, between
from estimator.slam.finish import finish
from maps.files import load_map, save_map
from maps.grid import FREE, OCCUPIED, UNKNOWN
from tests.estimator.slam.support import Survey, points_of
from tests.scenarios.harness import Trial

BRISK = Chassis(cruise=0.8)


def assert_single_walls(walls, world, metres):
    """A second copy of a wall would lie off every true surface."""
    assert len(walls) > 300
    assert np.percentile(world.clearance(*walls.T), 99) < metres


def test_quick_half_turns_leave_single_walls_and_do_not_turn_the_map():
    sim = Simulation(worlds.room(), chassis=Chassis(track_scale=1.1))
    survey = Survey(sim).run(0.5, speeds=(0, 0))
    for _ in range(10):
        survey.run(math.pi / 1.7, speeds=(0, 1.7)).run(0.6, speeds=(0, 0))
    made = finish(survey.mapper.snapshot())
    assert np.degrees(abs(survey.errors(made)[-1, 2])) < 1
    walls = survey.in_world(points_of(made.grid, OCCUPIED))
    assert_single_walls(walls, sim.world, 0.2)  # the lidar's own σ is 8 cm at the far wall
    x, y = walls[(walls[:, 1] < 0.3) & (abs(walls[:, 0] - 4) < 2.5)].T
    assert abs(np.degrees(np.polyfit(x, y, 1)[0])) < 1


def test_a_ring_closes_despite_a_heading_bias():
    sim = Simulation(worlds.ring(25, 15), chassis=replace(BRISK, track_scale=1.03))
    survey = Survey(sim).run(115)
    made = finish(survey.mapper.snapshot())
    truth = np.array(survey.truth)
    again = len(truth) // 2 + np.hypot(*truth[len(truth) // 2 :, :2].T).argmin()
    gap = between(between(truth[0], truth[again]), between(made.poses[0], made.poses[again]))
    assert again < len(truth) - 20
    assert math.hypot(*gap[:2]) < 0.1
    walls = survey.in_world(points_of(made.grid, OCCUPIED))
    # Either side of the join. The corner itself is also seen from 12 m, where the lidar's own σ is 12 cm.
    assert_single_walls(walls[(walls.max(1) > 1.5) & (walls.max(1) < 6)], sim.world, 0.12)


def test_floor_that_was_driven_over_is_free_though_no_beam_crossed_it():
    made = finish(
        Survey(Simulation(worlds.corridor(40), lidar=replace(A1, max_range=1.5))).run(6).mapper.snapshot()
    )
    assert (made.grid.at(*made.poses[:, :2].T) == FREE).all()


def test_a_plain_corridor_keeps_its_length():
    sim = Simulation(worlds.corridor(40), chassis=BRISK, lidar=replace(A1, max_range=6.0))
    survey = Survey(sim).run(46)
    x, y = survey.in_world(points_of(finish(survey.mapper.snapshot()).grid, OCCUPIED)).T
    near, far = (np.median(x[abs(x - end) < 0.1]) for end in (x.min(), x.max()))
    assert far - near == pytest.approx(40, rel=0.02)
    assert np.ptp(y[abs(x - 20) < 0.5]) == pytest.approx(2, abs=0.2)


@pytest.fixture(scope="module")
def visited_room():
    """Someone stands in the room for the first 10 s of two laps."""
    sim = Simulation(worlds.room(), chassis=BRISK)
    sim.people.append(Person(4.0, 0.7, time_left=math.inf))
    survey = Survey(sim).run(10)
    during = survey.mapper.grid()
    sim.people.clear()
    return survey.run(32), during, finish(survey.mapper.snapshot()).grid


def test_a_person_who_has_left_is_not_in_the_map(visited_room):
    survey, during, finished = visited_room
    spot = survey.in_map([(x, y) for x in np.arange(3.75, 4.26, 0.03) for y in np.arange(0.45, 0.96, 0.03)])
    assert (during.at(*spot.T) == OCCUPIED).any()
    behind = np.column_stack([np.arange(2, 6, 0.05), np.zeros(80)])
    for grid in (survey.mapper.grid(), finished):
        assert (grid.at(*spot.T) == FREE).all()
        walls = survey.in_world(points_of(grid, OCCUPIED))
        assert np.linalg.norm(behind[:, None] - walls, axis=2).min(1).max() < 0.06


def test_unknown_stays_unknown_here_and_by_map_servers_rule(visited_room, tmp_path):
    grid = visited_room[2]
    assert set(np.unique(grid.cells)) == {FREE, OCCUPIED, UNKNOWN}
    path = save_map(grid, tmp_path / "room")
    np.testing.assert_array_equal(load_map(path).cells, grid.cells)
    fields = yaml.safe_load(path.read_text("utf-8"))
    with Image.open(tmp_path / fields["image"]) as image:
        grey = np.asarray(image)[::-1] / 255
    occupancy = grey if fields["negate"] else 1 - grey
    kinds = [occupancy > fields["occupied_thresh"], occupancy < fields["free_thresh"]]
    np.testing.assert_array_equal(np.select(kinds, [OCCUPIED, FREE], UNKNOWN), grid.cells)


def test_a_second_room_joins_the_first_without_moving_it(tmp_path):
    first = Survey(Simulation(chassis=BRISK)).run(12)
    base = load_map(save_map(finish(first.mapper.snapshot()).grid, tmp_path / "a"))

    sim = Simulation(seed=1, chassis=BRISK)
    sim.drive(0, 0)
    found = Trial(sim, hint=Pose(), grid=base)
    assert found.run(2).tracking[-1]
    sim.resume_tour()
    second = Survey(sim, base=base, start=found.localizer.estimate_at(sim.now).pose).run(40)
    both = finish(second.mapper.snapshot()).grid

    living_room = first.in_map([(9.0, 6.0), (11.0, 5.5), (10.5, 1.6), (5.0, 7.0)])
    assert (base.at(*living_room.T) == UNKNOWN).sum() >= 2
    assert (both.at(*living_room.T) == FREE).all()
    assert_single_walls(first.in_world(points_of(both, OCCUPIED)), sim.world, 0.15)
    assert np.mean(both.at(*points_of(base, OCCUPIED).T) == OCCUPIED) > 0.9
    # What a user would notice: the same scans in the first room give the same poses on either map.
    runs = [Trial(Simulation(seed=2), hint=Pose(), grid=grid).run(8).after(2) for grid in (base, both)]
    assert np.hypot(*(runs[0].poses - runs[1].poses)[:, :2].T).mean() < 0.02


def test_a_site_too_large_for_the_limit_stops_growing_and_still_saves(tmp_path):
    """A small site under a small limit; the `site` case of tests.benchmarks.mapping is full size."""
    posts = [(x, y, 0.3) for x in range(3, 40, 4) for y in (-3.5, 2.5)]
    sim = Simulation(World([box(-2, -7, 42, 7)], [(0, 0), (40, 0)], posts), chassis=BRISK)
    survey = Survey(sim, max_memory=1.0, resolution=0.025).run(25)
    assert survey.mapper.full
    tracemalloc.start()
    try:
        survey.run(10)
        grown = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert grown < 1e6
    made = finish(survey.mapper.snapshot())
    assert np.isfinite(made.poses).all()
    assert len(made.poses) == len(survey.truth)
    saved = load_map(save_map(made.grid, tmp_path / "site"))
    assert (saved.at([0, 3, 6], [0, 0, 0]) == FREE).all()
