"""The landmark filters on a simulated lidar in a hall of posts."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.sim import Simulation, worlds
from estimator.estimate import AMBIGUOUS, NOWHERE
from estimator.geometry import Pose, compose
from estimator.landmarks.base_estimator import TOO_FEW
from estimator.landmarks.constellations import Constellations
from estimator.landmarks.localizer import LandmarkLocalizer
from estimator.landmarks.mapper import LandmarkMapper
from estimator.landmarks.settings import LandmarkSettings
from estimator.readings import Mount
from estimator.settings import LocalizerSettings
from maps.landmarks import LandmarkMap
from piloc.errors import InputError
from tests.scenarios.harness import Trial, each_scan

HALL = worlds.posts()


def surveyed(world):
    count = len(world.circles)
    return LandmarkMap(np.arange(count), world.circles[:, :2], np.zeros((count, 2, 2)))


class Localizing(Trial):
    def __init__(self, sim, method="ekf", hint=None, world=None, seed=0):
        self.sim = sim
        landmarks, filtering = surveyed(world or sim.world), LandmarkSettings(method)
        self.localizer = LandmarkLocalizer(
            landmarks, LocalizerSettings(), filtering, np.random.default_rng(seed), hint
        )

    @property
    def reason(self):
        return self.localizer.estimate_at(self.sim.now).reason


class Mapping(Trial):
    def __init__(self, sim, method="fastslam2", base=None, seed=0, **settings):
        self.sim, rng = sim, np.random.default_rng(seed)
        self.localizer = LandmarkMapper(
            LocalizerSettings(), LandmarkSettings(method, **settings), rng, base, sim.start
        )

    def distances(self):
        """From each mapped landmark, by rows, to each true post."""
        return np.linalg.norm(
            self.localizer.landmarks.positions[:, None] - self.sim.world.circles[:, :2], axis=-1
        )


@pytest.mark.parametrize("method", ["ekf", "mcl"])
def test_it_finds_itself_among_people_and_again_after_a_kidnapping(method):
    trial = Localizing(Simulation(HALL, people=3, mount=Mount(0.1, 0.05, 1.0, upside_down=True)), method)
    run = trial.run(8)
    assert not run.tracking[0]
    assert run.after(2).tracking.all()
    assert run[run.tracking].metres.max() < 0.15
    trial.sim.kidnap(Pose(13.5, 7.5, 2.0))
    later = trial.run(4)
    assert later.after(11).tracking.all()
    assert later[later.tracking].metres.max() < 0.15
    assert later.jumps[-1] > run.jumps[-1]


def test_a_wrong_hint_is_never_trusted_and_a_far_one_is_refused():
    trial = Localizing(Simulation(HALL), hint=Pose(10.5, 7.5, 1.0))
    run = trial.run(3)
    assert run.tracking[-1]
    assert run[run.tracking].metres.max() < 0.15
    with pytest.raises(InputError, match="from every landmark"):
        trial.localizer.set_pose(Pose(500, 0, 0))
    assert trial.run(0.4).tracking.all()


def test_a_perfect_lattice_takes_a_hint():
    sim = Simulation(worlds.posts(scatter=0))
    trial = Localizing(sim)
    assert not trial.run(3).tracking.any()
    assert trial.reason == AMBIGUOUS
    trial.localizer.set_pose(sim.truth_at(sim.now).compose(Pose(0.3, -0.2, 0.15)))
    run = trial.run(3).after(4.5)
    assert run.tracking.all()
    assert run.metres.max() < 0.1


def test_a_large_orchard_is_searched_only_near_the_hint(monkeypatch):
    sifted, met = [], Constellations._matches
    monkeypatch.setattr(
        Constellations, "_matches", lambda *given: sifted.append(len(given[1])) or met(*given)
    )
    sim, trees = Simulation(worlds.posts(scatter=0)), 3.0 * np.argwhere(np.ones((150, 150)))
    trial = Localizing(sim, hint=sim.start, world=SimpleNamespace(circles=trees))
    run = trial.run(1)
    assert run.tracking[-1]
    assert run.metres[-1] < 0.1
    assert sum(sifted) < len(run.t) * len(trees)


def test_another_halls_map_is_not_trusted():
    trial = Localizing(Simulation(HALL), world=worlds.posts(seed=1))
    assert not trial.run(4).tracking.any()
    assert trial.reason == NOWHERE


@pytest.mark.parametrize("distance", [math.nan, 0.3])
def test_it_coasts_while_the_lidar_is_covered_or_silent(distance):
    sim = Simulation(HALL)
    trial = Localizing(sim, hint=sim.start)
    trial.run(2)
    sim.cover(1.0, distance)
    covered = trial.run(3).after(3)
    assert set(covered.status) == {"coasting"}
    assert trial.reason == TOO_FEW
    assert covered.sigmas[-1, 0] > covered.sigmas[0, 0]
    sim.cover(0)
    assert trial.run(1).tracking[1:].all()
    assert trial.localizer.estimate_at(sim.now + 2).reason == "the lidar is silent"


def test_it_needs_no_wheels():
    run = Localizing(Simulation(HALL, odometry_rate=0)).run(4).after(2)
    assert run.tracking.all()
    assert run.metres.max() < 0.15


def test_malformed_scans_are_dropped():
    trial = Localizing(Simulation(HALL))
    trial.run(2)
    assert (
        trial.run(1.2, each_scan(lambda scan: replace(scan, ranges=scan.ranges[1:]))).status[-1] == "coasting"
    )


@pytest.mark.parametrize("method", ["fastslam1", "fastslam2"])
def test_fastslam_maps_each_post_once(method):
    trial = Mapping(Simulation(HALL), method)
    run = trial.run(20)
    assert run.tracking[2:].all()
    assert run.metres.max() < 0.4
    distances = trial.distances()
    assert distances.min(1).max() < 0.6
    assert len(set(distances.argmin(1))) == len(distances) >= 18


def test_a_post_that_has_gone_is_dropped_but_a_hidden_one_is_kept():
    sim = Simulation(HALL)
    sim.drive(0, 0)
    ahead, behind = compose(sim.start, [(2.5, 0, 0), (-2.5, 0, 0)])[:, :2]
    base = LandmarkMap(np.arange(2), np.array([ahead, behind]), np.zeros((2, 2, 2)))
    trial = Mapping(sim, base=base, odds_limit=2.0)
    sim.cover(0.25, 0.5)
    trial.run(3)
    positions = trial.localizer.landmarks.positions
    assert np.hypot(*(positions - ahead).T).min() < 0.01
    assert np.hypot(*(positions - behind).T).min() > 0.5
