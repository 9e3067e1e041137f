import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.sim import A1, A1_BOOST, C1, URG_04LX, Simulation, World, worlds
from drivers.sim.world import box, wall
from estimator.geometry import Pose, between
from estimator.landmarks.detector import PostDetector
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.sighting import expected, measured, placed, unhidden
from estimator.readings import Mount, Scan
from estimator.settings import SensorSettings

DETECTOR = PostDetector(SensorSettings(), LandmarkSettings())
EXACT = replace(A1, noise=0.0, invalid=0.0)


def detected(sim, deskew=True):
    """One sweep's sightings, and where they lie in the world."""
    scan = sim.sweep()
    truth = sim.truth_at(scan.t)

    def path(offsets):
        knots = np.linspace(offsets.min(), 0, 5)
        moves = between(truth, [sim.truth_at(scan.t + knot) for knot in knots])
        return np.column_stack([np.interp(offsets, knots, column) for column in moves.T])

    sightings = DETECTOR.detect(scan, path if deskew else None)
    return sightings, placed(truth, measured(sightings), sightings.mount)


def parked(circles=(), outlines=(), lidar=EXACT):
    sim = Simulation(World([box(-9, -9, 9, 9), *outlines], [(0, 0), (1, 0)], circles), lidar=lidar)
    sim.drive(0, 0)
    return sim


def errors(points, world):
    return np.linalg.norm(points[:, None] - world.circles[:, :2], axis=-1).min(1)


@pytest.mark.parametrize(
    ("lidar", "mount"),
    [
        (A1, Mount()),
        (A1_BOOST, Mount(0.2, -0.1, 2.0, upside_down=True)),
        (C1, Mount(-0.1, 0.0, math.pi)),
        (URG_04LX, Mount(0.15, 0.0, 0.3)),
    ],
)
def test_centres_are_found_from_any_mounting_while_driving(lidar, mount):
    sim = Simulation(worlds.posts(), lidar=lidar, mount=mount)
    sim.drive(0.4, 0.6)
    sim.advance_to(1)
    off = np.concatenate([errors(detected(sim)[1], sim.world) for _ in range(12)])
    assert len(off) > 4 * 12
    assert np.median(off) < 0.05  # The near surface is 0.1 to 0.2 m from the centre.
    assert off.max() < 0.3


def test_turning_needs_the_deskewing():
    sim = Simulation(worlds.posts())
    sim.drive(0, 1.0)
    sim.advance_to(1)
    assert np.median(errors(detected(sim, deskew=False)[1], sim.world)) > 0.2


@pytest.mark.parametrize(("x", "y", "radius"), [(0.6, 0, 0.3), (-2, 0, 0.2), (1, 1, 0.04), (0, -7, 0.15)])
def test_near_and_far_posts_ahead_and_behind(x, y, radius):
    (point,) = detected(parked([(x, y, radius)]))[1]
    assert point == pytest.approx((x, y), abs=0.01 + 0.01 * math.hypot(x, y))


def test_a_square_post_is_one_and_a_silo_or_a_slanting_board_is_none():
    sim = parked([(0, 4, 0.6)], [box(2.85, -0.15, 3.15, 0.15), wall(-2, 0, -2.6, 0.2, 0.02)])
    (point,) = detected(sim)[1]
    assert point == pytest.approx((3, 0), abs=0.06)


def test_a_half_hidden_post_is_refused_and_not_missed():
    sim = parked([(2, 1, 0.15), (4, 2.35, 0.2)])
    sightings, (point,) = detected(sim)
    assert point == pytest.approx((2, 1), abs=0.03)
    places = expected(Pose(), [(4, 2.35), (6, 3), (4, -2), (0, 11)], sightings.mount)
    assert unhidden(places, sightings).tolist() == [False, False, True, False]


def test_a_post_cut_by_the_edge_of_the_view_is_refused():
    sightings, points = detected(parked([(-1, math.sqrt(3), 0.2), (2, 0, 0.2)], lidar=URG_04LX))
    assert points.tolist() == [pytest.approx((2, 0), abs=0.03)]
    assert not unhidden(np.array([2.0, 3.0]), sightings)


@pytest.mark.parametrize("lidar", [A1, C1])
@pytest.mark.parametrize("world", [worlds.corridor(), worlds.aisles(), worlds.twin_rooms()])
def test_walls_their_ends_and_their_corners_are_no_posts(world, lidar):
    sim = Simulation(world, lidar=lidar)
    for moment in range(25):
        sim.advance_to(moment / 2)
        # From within a doorway, neither face of the wall shows, and its end is just like a square post.
        in_doorway = world.clearance(*sim.truth_at(sim.now)[:2]) < 0.6
        assert in_doorway or not len(detected(sim)[0])


def test_a_lidar_that_calls_open_air_invalid_still_sees_trunks():
    sim = parked([(3, 0, 0.15), (-1, 4, 0.2)])
    scan = sim.sweep()
    sightings = DETECTOR.detect(replace(scan, ranges=np.where(scan.ranges > 6, np.nan, scan.ranges)))
    assert sorted(sightings.ranges) == pytest.approx([3, math.hypot(1, 4)], abs=0.05)
    assert sightings.clear.max() < 4


@settings(max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.floats() | st.floats(-4, 4), st.floats() | st.floats(0, 3), st.floats())))
def test_any_beams_give_finite_sightings(beams):
    angles, ranges, offsets = np.array(beams, float).reshape(-1, 3).T
    sightings = DETECTOR.detect(Scan(0.0, angles, ranges, offsets), lambda t: np.outer(t, (1, 0, 1)))
    assert np.isfinite(np.concatenate([sightings.ranges, sightings.bearings, sightings.clear])).all()
