import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from drivers.sim import A1, A1_BOOST, C1, URG_04LX, Chassis, Simulation, worlds
from drivers.sim.people import RADIUS, Person
from estimator.geometry import Pose, between
from estimator.readings import Mount, Odometry, Scan

EXACT = replace(A1, noise=0, noise_floor=0, invalid=0, max_range=30)
PERFECT = Chassis(slip=0, left_scale=1, right_scale=1, track_scale=1)


def path(sim, seconds, step=0.1):
    began = sim.now
    sim.advance_to(began + seconds)
    return np.array([sim.truth_at(t) for t in np.arange(began + step, sim.now, step)])


def parked(**options):
    sim = Simulation(worlds.room(), start=Pose(3, 3, 0), **options)
    sim.drive(0, 0)
    return sim


def test_a_seed_gives_the_same_bytes_however_the_time_is_cut_up():
    def take(seed, *spans):
        sim = Simulation(seed=seed, people=2)
        return [pickle.dumps(reading) for span in spans for reading in sim.readings(span)]

    assert take(1, 3) == take(1, 0.5, 0.013, 1.487, 1) != take(2, 3)


def test_the_path_does_not_depend_on_the_lidar_or_the_people():
    plain, other = Simulation(), Simulation(lidar=C1, people=3)
    plain.advance_to(3)
    list(other.readings(3))
    assert plain.truth_at(3) == other.truth_at(3)


@pytest.mark.parametrize("lidar", [A1, A1_BOOST, C1, URG_04LX])
def test_readings_come_in_order_at_their_rates(lidar):
    readings = list(Simulation(lidar=lidar).readings(2))
    scans = [reading for reading in readings if isinstance(reading, Scan)]
    assert readings[0] == Odometry(0, Pose())
    assert np.all(np.diff([reading.t for reading in readings]) >= 0)
    assert (len(scans), len(readings) - len(scans)) == (2 * lidar.rate, 41)
    assert (len({len(scan.ranges) for scan in scans}) > 1) == (lidar.jitter > 0)
    for scan in scans:
        assert len(scan.ranges) == pytest.approx(lidar.points, rel=0.025)
        assert np.all(np.diff([-1 / lidar.rate, *scan.offsets, 0]) > 0)
        assert np.all((np.diff(np.unwrap(scan.angles)) < 0) == lidar.clockwise)
        assert np.ptp(scan.angles) == pytest.approx(lidar.field_of_view, abs=0.05)
        assert scan.odometry is None


def test_a_robot_may_have_no_odometry():
    assert {type(reading) for reading in Simulation(odometry_rate=0).readings(1)} == {Scan}


@pytest.mark.parametrize("mount", [Mount(), Mount(0.1, -0.05, 2.0), Mount(-0.1, 0, 0.5, upside_down=True)])
def test_each_beam_is_cast_from_the_pose_at_its_own_time(mount):
    sim = Simulation(worlds.room(), lidar=EXACT, mount=mount)
    sim.drive(0.3, 1.7)
    # This sweep carries the heading across ±π.
    sim.advance_to(2.15)
    scan = sim.sweep()
    ends = [
        sim.truth_at(scan.t + offset)
        .compose(Pose(mount.x, mount.y, mount.yaw + (-angle if mount.upside_down else angle)))
        .compose(Pose(reach))
        for angle, reach, offset in zip(scan.angles, scan.ranges, scan.offsets, strict=True)
    ]
    assert sim.world.clearance(*np.transpose(ends)[:2]).max() < 1e-9


def test_ranges_have_the_stated_noise_failures_and_reach():
    sim = parked(lidar=replace(A1, max_range=4.5))
    behind, ahead = (sim.measure(np.zeros(5000), np.full(5000, angle)) for angle in (math.pi, 0))
    assert np.nanmean(behind) == pytest.approx(3, abs=0.002)
    assert np.nanstd(behind) == pytest.approx(0.03, rel=0.05)
    assert np.isnan(behind).mean() == pytest.approx(0.03, abs=0.01)
    assert np.all(ahead[~np.isnan(ahead)] == math.inf)


def test_covering_the_lidar():
    sim = parked(lidar=EXACT)
    sim.cover()
    assert np.isnan(sim.sweep().ranges).all()
    sim.cover(0.4, distance=0.5)
    assert np.mean(sim.sweep().ranges == 0.5) == pytest.approx(0.4, abs=0.01)
    sim.cover(0)
    assert sim.sweep().ranges.min() > 2


def test_the_tour_visits_every_waypoint_lap_after_lap():
    sim = Simulation()
    for _ in range(2):
        lap = path(sim, 100)
        assert np.linalg.norm(lap[:, None, :2] - sim.world.tour, axis=2).min(0).max() < 0.2
        assert sim.world.clearance(lap[:, 0], lap[:, 1]).min() > 0.4


@pytest.mark.parametrize("seed", range(8))
def test_a_kidnapped_robot_finds_the_tour_again_and_its_wheels_know_nothing(seed):
    sim = Simulation(seed=seed)
    sim.advance_to(1)
    before = sim.truth_at(1)
    place = sim.kidnap()
    after = path(sim, 40)
    assert sim.truth_at(1) == before
    assert before.distance_to(place) > 3
    assert sim.truth_at(1.001).distance_to(place) < 0.001
    assert sim.odometry_at(1).distance_to(sim.odometry_at(1.1)) < 0.05
    assert sim.world.clearance(after[:, 0], after[:, 1]).min() > sim.chassis.radius + 0.02
    assert np.sum(np.linalg.norm(after[:, None, :2] - sim.world.tour, axis=2).min(0) < 0.2) >= 4


def test_the_robot_gathers_speed_stops_at_a_wall_and_can_leave_it():
    sim = parked(chassis=PERFECT)
    sim.drive(1.0, 0)
    sim.advance_to(8)
    assert sim.truth_at(1).x == pytest.approx(3.5, abs=0.02)
    assert sim.truth_at(8).x == pytest.approx(8 - sim.chassis.radius, abs=0.002)
    assert sim.odometry_at(8).x == pytest.approx(sim.truth_at(8).x - 3)
    sim.resume_tour()
    assert path(sim, 10)[-1, 0] < 7


def test_perfect_wheels_give_exact_odometry():
    sim = Simulation(chassis=PERFECT)
    sim.advance_to(30)
    np.testing.assert_allclose(sim.start.compose(sim.odometry_at(30)), sim.truth_at(30), atol=1e-9)


def test_miscalibration_spoils_the_odometry_but_not_the_wheel_travel():
    sim = parked(chassis=replace(PERFECT, track_scale=1.1))
    sim.drive(0, 1)
    sim.advance_to(2)
    left, right = sim.wheel_travel_at(2)
    assert (right - left) / sim.chassis.track == pytest.approx(sim.truth_at(2).theta)
    assert sim.odometry_at(2).theta == pytest.approx(sim.truth_at(2).theta / 1.1)


def test_wheels_slip_by_the_stated_amount():
    sim = Simulation(worlds.hall(), start=Pose(20, -5, 0), chassis=replace(PERFECT, slip=0.02))
    sim.drive(0.5, 0.2)
    sim.advance_to(100)
    true, by_odometry = (
        np.array([at(t) for t in np.arange(1, 100, 0.2)]) for at in (sim.truth_at, sim.odometry_at)
    )
    errors = between(true[:-1], true[1:]) - between(by_odometry[:-1], by_odometry[1:])
    assert errors[:, 0].std() == pytest.approx(0.02 * math.sqrt(0.1 / 2), rel=0.1)


def test_wheels_without_grip_go_nowhere():
    sim = Simulation(worlds.room())
    sim.set_grip(0)
    sim.advance_to(3)
    assert sim.truth_at(3) == pytest.approx(sim.start)
    assert sim.odometry_at(3).x > 1


def test_people_walk_about_and_keep_out_of_walls():
    sim = Simulation(people=6)
    places = []
    for t in np.arange(0, 30, 0.1):
        sim.advance_to(t)
        places.append([(person.x, person.y) for person in sim.people])
    x, y = np.transpose(places)
    assert sim.world.clearance(x, y).min() > RADIUS - 0.01
    assert np.hypot(np.diff(x), np.diff(y)).sum(1).min() > 10


def test_a_person_blocks_beams():
    sim = parked(lidar=EXACT)
    sim.people.append(Person(4, 3, time_left=math.inf))
    assert sim.sweep().ranges.min() == pytest.approx(1 - RADIUS, abs=0.001)


def test_the_history_is_bounded():
    sim = Simulation(history=2)
    sim.advance_to(1)
    list(sim.readings(9))
    assert sim.truth_at(8).distance_to(sim.truth_at(10)) > 0.3
    for t in (7.5, 10.5, math.nan):
        with pytest.raises(ValueError, match="outside the history"):
            sim.truth_at(t)


def test_another_thread_reads_the_same_truth():
    sim = Simulation()
    with ThreadPoolExecutor(1) as pool:
        asked = {reading.t: pool.submit(sim.truth_at, reading.t) for reading in sim.readings(10)}
    assert all(answer.result() == sim.truth_at(t) for t, answer in asked.items())
