import copy
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from estimator.ekf import STILL, Belief
from estimator.geometry import Pose
from estimator.landmarks import sighting
from estimator.landmarks.forest import Forest
from estimator.landmarks.playback import follow
from estimator.landmarks.settings import LandmarkSettings
from estimator.landmarks.slam import LandmarkSlam
from estimator.mcl.resampling import effective_size
from estimator.readings import Mount, Sightings
from maps.landmarks import LandmarkMap
from tests.estimator.landmarks import yard
from tests.estimator.landmarks.textbook_slam import Particle
from tests.estimator.landmarks.yard import arc

pytestmark = pytest.mark.kernel
METHODS = ["fastslam1", "fastslam2"]


def surveyed(points, ids=None):
    points = np.array(points, float).reshape(-1, 2)
    ids = np.arange(len(points)) if ids is None else np.array(ids, np.int64)
    return LandmarkMap(ids, points, np.zeros((len(points), 2, 2)))


def parked(points=None, **changes):
    """At the origin for certain, with a sensor whose range has a σ of 0.1 m."""
    chosen = {"method": "fastslam2", "particles": 1, "range_sigma_per_metre": 0.0} | changes
    known = None if points is None else surveyed(points)
    return LandmarkSlam(
        LandmarkSettings(**chosen), np.random.default_rng(0), Belief.around(Pose(), 0, 0), known
    )


def ahead(*ranges, ids=None):
    return Sightings(0.0, np.array(ranges, float), np.zeros(len(ranges)), ids and np.array(ids))


def mapped(run, settings, seed=0):
    slam = LandmarkSlam(settings, np.random.default_rng(seed), Belief.around(yard.START, 0, 0))
    errors = follow(slam, run.controls, run.frames, settings).poses - run.truth
    return slam, math.sqrt((errors[:, :2] ** 2).sum(1).mean())


@pytest.mark.parametrize("association", ["known", "ml"])
@pytest.mark.parametrize("method", METHODS)
def test_every_particle_follows_the_textbook(method, association):
    settings = structs.replace(
        yard.SETTINGS,
        method=method,
        association=association,
        particles=4,
        bearing_sigma=0.01,
        field_of_view=4.0,
        odds_missed=0.75,
        odds_limit=2.0,
    )
    step, rng = arc(0.8, 0.27, 0.25, settings).widened(0.02, 0.01), np.random.default_rng(1)
    slam = LandmarkSlam(settings, rng, Belief.around(yard.START, 0, 0))
    particles, resamplings, drops = [Particle(np.array(yard.START)) for _ in range(4)], 0, 0
    for frame in yard.drive(steps=14, outliers=0.1).frames:
        twin, resamples = copy.deepcopy(rng), effective_size(slam.weights) < 2
        slam.move(step)
        slam.observe(frame)
        if resamples:
            twin.random()
            particles = [replace(copy.deepcopy(particles[parent]), log_weight=0.0) for parent in slam.parents]
            resamplings += 1
        for tree, (particle, normal) in enumerate(zip(particles, twin.standard_normal((4, 3)), strict=True)):
            before = set(particle.landmarks)
            particle.update(step, frame, settings, normal)
            drops += len(before - set(particle.landmarks))
            ours, theirs = (
                slam.forest.landmarks(tree),
                sorted(particle.landmarks, key=lambda one: one.mean[0]),
            )
            order = np.argsort(ours.positions[:, 0])
            np.testing.assert_allclose(ours.positions[order], [one.mean for one in theirs], atol=1e-7)
            np.testing.assert_allclose(ours.covariances[order], [one.covariance for one in theirs], atol=1e-7)
            assert association == "ml" or ours.ids[order].tolist() == [one.id for one in theirs]
        np.testing.assert_allclose(slam.particles, [particle.pose for particle in particles], atol=1e-7)
        logs = np.array([particle.log_weight for particle in particles])
        np.testing.assert_allclose(slam.weights, np.exp(logs - np.logaddexp.reduce(logs)), atol=1e-6)
    assert resamplings
    assert drops


@pytest.mark.parametrize("association", ["known", "ml", "sampled"])
@pytest.mark.parametrize("method", METHODS)
def test_a_yard_is_mapped_despite_false_sightings(method, association):
    run = yard.drive(outliers=0.03)
    settings = structs.replace(yard.SETTINGS, method=method, association=association, reach=4.0)
    slam, error = mapped(run, settings)
    apart = np.linalg.norm(slam.landmarks.positions[:, None] - run.landmarks.positions, axis=2)
    assert error < 0.3
    assert np.count_nonzero(apart.min(0) < 0.5) >= 15
    assert np.median(apart.min(1)) < 0.3


def test_2_beats_1_with_a_precise_sensor_and_poor_odometry():
    sharp = structs.replace(
        yard.SETTINGS, range_sigma=0.005, range_sigma_per_metre=0.0, bearing_sigma=0.001, odds_missed=0.0
    )
    sharp = structs.replace(sharp, gate=100.0)  # or 1.0, whose poses never fit, would discard its sightings
    errors = {("fastslam1", 10): [], ("fastslam2", 10): []}
    for seed in range(5):
        run, rng = yard.drive(seed), np.random.default_rng(seed)
        for number, (frame, pose) in enumerate(zip(run.frames, run.truth, strict=True)):
            true = sighting.expected(pose, run.landmarks.positions[frame.ids - 10], frame.mount)
            ranges, bearings = rng.normal(true, (sharp.range_sigma, sharp.bearing_sigma)).T
            run.frames[number] = replace(frame, ranges=ranges, bearings=bearings)
        for (method, particles), found in errors.items():
            found.append(mapped(run, structs.replace(sharp, method=method, particles=particles), seed)[1])
    first, second = map(np.median, errors.values())
    assert second < first / 3


def test_a_landmark_goes_to_the_sighting_that_fits_it_best_and_to_no_other():
    slam = parked()
    slam.observe(ahead(5.0))
    slam.observe(ahead(5.2, 5.02))
    np.testing.assert_allclose(slam.landmarks.positions[:, 0], [5.01, 5.2])
    assert slam.matched == 0.5


def test_an_id_that_comes_twice_in_a_frame_counts_once():
    slam = parked()
    for _ in range(2):
        slam.observe(ahead(5.0, 5.1, ids=[7, 7]))
    assert slam.landmarks.ids.tolist() == [7]
    assert slam.landmarks.covariances[0, 0, 0] == pytest.approx(0.1**2 / 2)


def test_landmarks_with_no_id_take_those_that_are_free():
    slam = parked()
    slam.observe(ahead(2.0, 4.0, 6.0, 7.0, ids=[-1, 0, -1, 2**40]))
    assert slam.landmarks.ids.tolist() == [0, 1, 2, 2**40]
    assert slam.landmarks.positions[:, 0].tolist() == [4, 2, 6, 7]


def test_a_new_landmark_does_not_take_the_id_of_a_known_landmark_that_has_gone():
    slam = parked([(3, 0), (20, 0)], odds_limit=1.0, odds_missed=2.0)
    slam.observe(ahead(6.0))
    assert slam.landmarks.ids.tolist() == [1, 2]


def test_sampled_association_draws_by_likelihood():
    slam = parked(particles=3000, association="sampled", new_landmark=2.0, odds_missed=0.0)
    slam.forest.plant(
        LandmarkMap(np.arange(2), np.array([[5, 0], [5.25, 0]]), np.full((2, 1, 1), 1e-8) * np.eye(2)), 1
    )
    slam.observe(ahead(5.1))
    maps = [slam.forest.landmarks(tree) for tree in range(0, 3000, 3)]
    chosen = [2 if len(each) == 3 else int(each.positions[0, 0] == 5) for each in maps]
    likelihoods = np.exp(-0.5 * np.array([1.0, 1.5, 2.0]) ** 2)
    np.testing.assert_allclose(np.bincount(chosen) / len(maps), likelihoods / likelihoods.sum(), atol=0.05)


def test_only_landmarks_that_should_have_been_seen_are_dropped():
    behind, far, hidden = (-3, 0), (9, 0), (1, 3)
    slam = parked([(3, 0), behind, far, hidden], field_of_view=math.pi, odds_limit=1.0, odds_missed=0.4)
    nothing = replace(ahead(), clear=np.array([9, 9, 9, 9, 9, 2, 9, 9.0]))
    counts = []
    for _ in range(4):
        slam.observe(nothing)
        counts.append(len(slam.landmarks))
    assert counts == [4, 4, 3, 3]
    assert slam.landmarks.ids.tolist() == [1, 2, 3]


def test_2_keeps_its_doubt_through_empty_frames_for_a_sighting_to_correct():
    slam = parked([(12, 0)], range_sigma=0.01)
    for _ in range(10):
        slam.move(Belief(Pose(0.5), np.diag([0.1, 0, 0])))
        slam.observe(ahead())
    assert slam.belief.spread == pytest.approx(1)
    slam.observe(ahead(5.5))
    assert slam.belief.pose.x == pytest.approx(6.5, abs=0.05)


def test_a_start_in_a_known_map_keeps_its_covariance():
    initial = Belief(Pose(1, 2, 1.0), np.diag([0.5, 0.01, 0.02]))
    slam = LandmarkSlam(LandmarkSettings(method="fastslam2"), np.random.default_rng(0), initial, surveyed([]))
    np.testing.assert_allclose(slam.belief.pose, initial.pose)
    np.testing.assert_allclose(slam.belief.covariance, initial.covariance, atol=1e-12)


def test_a_full_map_takes_no_more():
    slam = parked(max_landmarks=2)
    slam.observe(ahead(2.0, 4.0, 6.0))
    assert len(slam.landmarks) == 2


@pytest.mark.parametrize("method", METHODS)
def test_absurd_sightings_spoil_nothing(method):
    slam = parked([(0, 0), (3, 0)], method=method, particles=5, odds_missed=0.0)
    for ids in (None, [0, 1, 0, 1, 0, 1]):
        slam.observe(ahead(math.nan, math.inf, -1.0, 0.0, 1e300, 1e-9, ids=ids))
    slam.observe(replace(ahead(3.0), mount=Mount(upside_down=True)))
    assert slam.matched == pytest.approx(1)
    assert np.isfinite(slam.landmarks.covariances).all()
    assert slam.belief.pose == Pose()


def test_particles_share_all_but_what_they_change_and_free_what_they_drop():
    points = np.random.default_rng(0).uniform(-200, 200, (5000, 2))
    slam = parked(points, particles=50, odds_missed=0.0)
    shared = slam.forest.nodes
    assert shared == 3 * len(points) - 2  # a leaf each, and a branch by place and by id
    slam.observe(Sightings(0.0, *sighting.expected(np.zeros(3), points[:1], Mount()).T))
    assert slam.matched == pytest.approx(1)
    assert shared < slam.forest.nodes < shared + 50 * 4 * math.log2(len(points))
    slam.forest.keep(np.full(50, 7))
    assert slam.forest.nodes == shared

    blind = parked(points[:500], particles=3, reach=1000.0, odds_limit=1.0, odds_missed=0.6)
    blind.observe(ahead())
    blind.observe(ahead())
    assert blind.forest.nodes == len(blind.landmarks) == 0


coordinates = st.floats(-3, 3) | st.floats(-1e7, 1e7) | st.sampled_from([0.0, 65_536.0, -65_536.0])


@given(st.dictionaries(st.integers(0, 2**62), st.tuples(coordinates, coordinates), max_size=40))
def test_a_tree_gives_back_what_was_planted(points):
    forest = Forest(2, 5.0)
    forest.plant(surveyed(list(points.values()), list(points)), 1.0)
    found = forest.landmarks(1)
    assert list(zip(found.ids.tolist(), map(tuple, found.positions), strict=True)) == sorted(points.items())


def test_a_long_drive_with_no_sightings_spreads_the_particles():
    slam = LandmarkSlam(LandmarkSettings(method="fastslam1"), np.random.default_rng(0), STILL)
    for _ in range(50):
        slam.move(Belief.around(Pose(0.1), 0.01, 0.03))
    assert np.ptp(slam.particles[:, 1]) > 0.3
