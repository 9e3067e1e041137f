"""Faults that users of other localizers have met while tracking."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from drivers.sim import A1, Simulation, worlds
from estimator.geometry import Pose, between, wrap
from estimator.readings import Mount, Odometry
from maps.grid import UNKNOWN
from tests.scenarios.harness import Trial, each_odometry, each_scan


def assert_accurate(run):
    assert run.tracking.all()
    assert np.median(run.metres) < 0.02
    assert np.median(run.degrees) < 0.25


def keep_beams(scan, beams):
    return replace(scan, angles=scan.angles[beams], ranges=scan.ranges[beams], offsets=scan.offsets[beams])


def test_the_point_count_changes_and_the_angles_are_uneven():
    rng = np.random.default_rng(0)
    counts = iter([1073, *rng.integers(690, 751, 200)])

    def thin(scan):
        return keep_beams(scan, np.sort(rng.choice(len(scan.angles), next(counts), replace=False)))

    trial = Trial(Simulation(lidar=replace(A1, points=1200)))
    assert_accurate(trial.run(15, each_scan(thin)).after(1))
    assert trial.localizer.counters["dropped_scans"] == 0


def test_the_way_a_sweep_is_written_down_does_not_matter():
    def poses(convention, direction):
        def rewrite(scan):
            angles = convention(scan.angles)
            return keep_beams(replace(scan, angles=angles), np.argsort(direction * angles))

        return Trial(Simulation()).run(5, each_scan(rewrite)).poses

    centred = poses(wrap, 1)
    for other in poses(lambda a: a % math.tau, 1), poses(lambda a: -(-a % math.tau), -1):
        np.testing.assert_allclose(between(centred, other), 0, atol=1e-6)


@pytest.fixture(scope="module")
def centred_run():
    return Trial(Simulation()).run(10).after(1)


@pytest.mark.parametrize(
    "mount",
    [
        Mount(yaw=math.pi / 2),
        Mount(yaw=math.pi),
        Mount(x=0.2),
        Mount(upside_down=True),
        Mount(-0.12, 0.16, math.pi / 2, upside_down=True),
    ],
    ids=["90°", "180°", "off centre", "upside down", "all at once"],
)
def test_any_mounting_gives_the_same_base_path(mount, centred_run):
    run = Trial(Simulation(mount=mount)).run(10).after(1)
    assert np.hypot(*(run.poses - centred_run.poses)[:, :2].T).max() < 0.03


def test_spinning_fast_each_way_with_a_slow_sweep():
    trial = Trial(Simulation(lidar=replace(A1, rate=1 / 0.18)))
    trial.sim.drive(0, 0)
    trial.run(1)
    for omega in (1.7, -1.7):
        trial.sim.drive(0, omega)
        assert trial.run(6).degrees.max() < 1


def test_a_slow_reverse_arc():
    trial = Trial(Simulation())
    trial.sim.drive(-0.005 * A1.rate, math.radians(2) * A1.rate)
    run = trial.run(20)
    assert run.metres.max() < 0.05
    assert between(run.poses[:-1], run.poses[1:])[:, 0].mean() == pytest.approx(-0.005, abs=0.001)


def test_ten_spins_on_the_spot():
    trial = Trial(Simulation())
    trial.sim.drive(0, 1.7)
    assert trial.run(10 * math.tau / 1.7 + 0.5).metres.max() < 0.05


def test_parked_with_a_poor_hint_and_then_for_ten_minutes():
    sim = Simulation(odometry_rate=10)
    sim.drive(0, 0)
    trial = Trial(sim, hint=sim.start.compose(Pose(0.24, -0.18, math.radians(8))))
    assert trial.run(5).metres[-1] < 0.05

    run = trial.run(600)
    early, late = run[:50], run[-50:]
    assert run.tracking.all()
    assert run.metres.max() < 0.05
    drift = late.errors.mean(0) - early.errors.mean(0)
    assert math.hypot(*drift[:2]) < 0.01
    assert abs(drift[2]) < math.radians(0.25)
    assert np.all(np.linalg.eigvalsh(run.covariances) > 0)
    assert np.all(late.sigmas.mean(0) > early.sigmas.mean(0) / 2)
    assert late.sigmas[:, :2].min() > 0.001


def test_the_map_origin_has_a_yaw():
    sim = Simulation()
    assert_accurate(Trial(sim, grid=sim.world.grid(0.05, yaw=0.7)).run(15).after(1))


def test_starting_in_unknown_space():
    sim = Simulation(worlds.room(), start=Pose(2, 3, 0))
    grid = sim.world.grid(0.05)
    edge, _ = grid.to_grid(sim.start.x + 0.5, 0)
    grid.cells[:, : int(edge)] = UNKNOWN
    trial = Trial(sim, hint=sim.start.compose(Pose(-0.1, 0.15, 0.05)), grid=grid)
    sim.drive(0, 0)
    assert trial.run(4).metres[-1] < 0.05
    sim.drive(0.3, 0)
    run = trial.run(5)
    assert run.metres.max() < 0.05
    assert run.tracking[-1]


def assert_undisturbed(run):
    assert np.isfinite(run.poses).all()
    assert np.isfinite(run.covariances).all()
    assert run.step_errors.max() < 0.05
    assert run.metres.max() < 0.05
    assert run.degrees.max() < 2
    assert run.jumps[-1] == run.jumps[0]
    assert run.tracking[-1]


@pytest.mark.parametrize("value", ["empty", 0.0, math.nan, math.inf, -math.inf, -1.0])
def test_useless_scans_are_dropped_and_counted(value):
    spoiled = []

    def spoil(scan):
        if not 2.1 < scan.t < 2.6:
            return scan
        spoiled.append(scan)
        if value == "empty":
            return keep_beams(scan, slice(0))
        return replace(scan, ranges=np.full_like(scan.ranges, value))

    trial = Trial(Simulation())
    assert_undisturbed(trial.run(4, each_scan(spoil)).after(1))
    assert trial.localizer.counters["dropped_scans"] == len(spoiled) > 0


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e256])
@pytest.mark.parametrize("field", ["x", "theta"])
def test_absurd_odometry_is_dropped_and_counted(field, value):
    def spoil(odometry):
        if not 2.01 < odometry.t < 2.16:
            return odometry
        return replace(odometry, pose=odometry.pose._replace(**{field: value}))

    trial = Trial(Simulation(odometry_rate=20))
    assert_undisturbed(trial.run(4, each_odometry(spoil)).after(1))
    assert trial.localizer.counters["dropped_odometry"] == 3


@pytest.mark.parametrize("leap", [Pose(-13.1, 0, 0), Pose(0.11, -0.2, 2.0)], ids=["both wheels", "one wheel"])
def test_a_counter_wraps_and_odometry_carries_on_from_there(leap):
    trial = Trial(Simulation())

    def wrap_counter(odometry):
        if odometry.t < 2.01:
            return odometry
        before = trial.sim.odometry_at(2)
        return replace(odometry, pose=before.compose(leap).compose(before.step_to(odometry.pose)))

    assert_undisturbed(trial.run(6, each_odometry(wrap_counter)).after(1))
    assert trial.localizer.counters["dropped_odometry"] >= 1


@pytest.mark.parametrize("stamp_error", [0, 0.08], ids=["stamped when taken", "stamped on arrival"])
def test_fast_scans_with_slow_late_odometry(stamp_error):
    def delay(readings):
        held = deque()
        for reading in readings:
            while held and held[0].t + 0.08 <= reading.t:
                yield replace(held[0], t=held.popleft().t + stamp_error)
            if isinstance(reading, Odometry):
                held.append(reading)
            else:
                yield reading

    run = Trial(Simulation(lidar=replace(A1, rate=40), odometry_rate=10)).run(8, delay)
    assert run.after(0.5).metres.max() < 0.05
