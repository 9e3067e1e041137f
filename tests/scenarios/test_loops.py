"""Laps whose steps have drifted: what closes them, and what the verdict says when nothing does."""

import math
from dataclasses import replace

import numpy as np
import pytest

from drivers.sim import A1, Chassis, Simulation, World, worlds
from drivers.sim.world import box
from estimator.geometry import Pose, between
from estimator.readings import Odometry
from estimator.slam.finish import finish
from estimator.slam.loops import LoopCloser
from tests.estimator.slam.support import Survey
from tests.scenarios.harness import each_odometry


@pytest.fixture(scope="module")
def lap():
    """A lap and a bit, of a small ring with a short-range lidar."""
    sim = Simulation(worlds.ring(9, 6), chassis=Chassis(cruise=0.8), lidar=replace(A1, max_range=4.0))
    survey = Survey(sim).run(50)
    return survey.mapper.snapshot(), np.array(survey.truth)


def drifted(snapshot, radians, *, widen=(0.02, 0.015), live_too=True):
    def turned(key):
        step = key.step.widened(*widen)
        return key._replace(step=step.at(step.pose.compose(Pose(0, 0, radians))))

    keys, chain = [snapshot.keys[0], *map(turned, snapshot.keys[1:])], [Pose()]
    for key in keys:
        chain.append(chain[-1].compose(key.step.pose))
    return replace(snapshot, keys=keys, best_path=np.array(chain[1:]) if live_too else snapshot.best_path)


def assert_closed(made, truth):
    again = len(truth) // 2 + np.hypot(*(truth[len(truth) // 2 :, :2] - truth[0, :2]).T).argmin()
    gap = between(between(truth[0], truth[again]), between(made.poses[0], made.poses[again]))
    assert math.hypot(*gap[:2]) < 0.1
    assert abs(np.degrees(gap[2])) < 2


def test_a_lap_that_has_drifted_by_12_degrees_closes_and_looks_true(lap):
    made = finish(drifted(lap[0], 0.003))
    assert_closed(made, lap[1])
    assert made.verdict.good
    assert made.poses[0] == pytest.approx(lap[0].keys[0].step.pose, abs=1e-4)
    assert made.verdict.agreement > 0.9
    assert made.verdict.summary.startswith("the map looks true")


def test_a_lap_left_open_is_named_with_its_place(lap):
    snapshot = drifted(lap[0], 0.002)
    verdict = finish(replace(snapshot, settings=type(snapshot.settings)(finish=False))).verdict
    assert not verdict.good
    assert min(math.hypot(*place) for place in verdict.unclosed) < 4
    assert "could not be closed" in verdict.summary


def test_scans_that_contradict_each_other_everywhere_get_a_warning(lap):
    snapshot = replace(lap[0], settings=type(lap[0].settings)(finish=False))
    shaken = snapshot.best_path + np.random.default_rng(0).normal(0, 0.2, snapshot.best_path.shape)
    verdict = finish(replace(snapshot, best_path=shaken)).verdict._replace(unclosed=[])
    assert verdict.poor_places
    assert not verdict.good
    assert "piloc calibrate" in verdict.summary


def test_fastslams_path_proposes_a_loop_that_is_beyond_the_graphs_search(lap):
    def loops(snapshot):
        closer = LoopCloser(snapshot.keys, snapshot.best_path)
        for key in snapshot.keys:
            closer.add(key.step)
        return closer.graph.pose(len(snapshot.keys)).distance_to(Pose(*lap[0].best_path[-1]))

    assert loops(drifted(lap[0], -0.012)) > 2
    assert loops(drifted(lap[0], -0.012, live_too=False)) < 0.5


def test_the_live_map_is_kept_when_the_graphs_fits_worse(lap, monkeypatch):
    monkeypatch.setattr(LoopCloser, "_close", lambda self, revisits: None)
    made = finish(drifted(lap[0], 0.004, live_too=False))
    assert_closed(made, lap[1])


def test_with_no_wheels_narrow_things_alone_show_the_travel_along_a_wall():
    legs = [(x, y, 0.12) for x, y in [(3, 1.0), (4.6, -0.8), (5.5, 1.1), (7.1, 0.9), (8, -0.9), (9.7, 1.0)]]
    world = World([box(-9, -1.5, 30, 1.5)], [(2, 0), (25, 0)], legs)
    sim = Simulation(world, lidar=replace(A1, max_range=4.0), odometry_rate=0)
    survey = Survey(sim, particles=2).run(6, speeds=(0.5, 0)).run(3, speeds=(0.1, 0)).run(5, speeds=(0.6, 0))
    assert abs(survey.errors(finish(survey.mapper.snapshot()))[-1, 0]) < 0.15


def test_odometry_that_never_moves_is_taken_for_no_wheels():
    sim = Simulation(worlds.room(), chassis=Chassis(cruise=0.6))
    readings, frozen = sim.readings, each_odometry(lambda each: Odometry(each.t, Pose()))
    sim.readings = lambda seconds: frozen(readings(seconds))
    survey = Survey(sim, particles=2).run(28)
    x, y, theta = survey.errors(finish(survey.mapper.snapshot()))[-1]
    assert math.hypot(x, y) < 0.1
    assert abs(theta) < 0.02
