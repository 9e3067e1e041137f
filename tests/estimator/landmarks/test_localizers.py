from dataclasses import replace as changed
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.landmark_folder import read_run
from estimator.ekf import Belief
from estimator.geometry import Pose, wrap
from estimator.landmarks.methods import start_filter
from estimator.landmarks.playback import follow
from estimator.readings import Control, Mount, Sightings
from maps.landmarks import LandmarkMap, load_landmarks
from robot.settings.load import load_settings
from robot.storage.pose_files import read_poses
from tests.estimator.landmarks.yard import SETTINGS, START, drive

HINT = Belief.around(START, 0.2, 0.1)
both = pytest.mark.parametrize("method", ["ekf", "mcl"])


def started(landmarks, initial, **choices):
    return start_filter(
        replace(SETTINGS, particles=200, **choices), landmarks, np.random.default_rng(0), initial
    )


def localize(run, initial=HINT, **choices):
    trajectory = follow(started(run.landmarks, initial, **choices), run.controls, run.frames, SETTINGS)
    return trajectory, np.hypot(*(trajectory.poses - run.truth)[:, :2].T)


def posts(*points, sigma=0.0):
    return LandmarkMap(
        np.arange(len(points)), np.array(points, float), np.tile(sigma**2 * np.eye(2), (len(points), 1, 1))
    )


def frame(*rows, t=0.0, ids=None):
    return Sightings(t, *np.array(rows, float).reshape(-1, 2).T, None if ids is None else np.array(ids))


@both
@pytest.mark.parametrize("association", ["known", "ml", "sampled"])
def test_it_tracks_through_outliers(method, association):
    trajectory, errors = localize(drive(steps=40, outliers=0.15), method=method, association=association)
    assert np.sqrt(np.mean(errors**2)) < 0.1
    assert 0.75 < trajectory.matched < 0.92


@both
@pytest.mark.parametrize("association", ["known", "ml"])
def test_it_finds_itself_from_no_hint(method, association):
    trajectory, errors = localize(drive(1, steps=15), None, method=method, association=association)
    assert 0 < trajectory.found_at < 2
    assert errors[-5:].max() < 0.15
    assert errors.max() < 0.4, "rows before the find are dead-reckoned back from it"


@both
@pytest.mark.parametrize("association", ["known", "ml"])
def test_it_finds_itself_again_after_being_carried(method, association):
    _, errors = localize(drive(2, steps=30, carried_at=5), method=method, association=association)
    assert errors[5] > 2
    assert errors[-5:].max() < 0.15


@both
def test_one_landmark_fixes_no_pose(method):
    estimator = started(posts((0, 0), (5, 0)), None, method=method)
    for _ in range(30):
        estimator.observe(frame((0.3, 0.1), ids=[0]))
    assert estimator.belief is None


@both
def test_one_moved_landmark_does_not_carry_the_robot_off(method):
    estimator = started(posts((3, 0), (0, 3)), Belief.around(Pose(), 0.02, 0.02), method=method)
    for _ in range(20):
        estimator.observe(frame((1.0, 2.0), ids=[0]))
    assert estimator.matched == 0
    assert estimator.belief.pose == pytest.approx((0, 0, 0), abs=0.02)


@both
def test_strange_ids_and_empty_frames_change_nothing(method):
    estimator = started(posts((3, 0)), HINT, method=method)
    before = estimator.belief.pose
    estimator.observe(frame((3.0, 0.0), ids=[7]))
    estimator.observe(frame())
    assert (estimator.belief.pose, estimator.matched) == (before, 0)


@both
def test_a_landmark_counts_as_far_as_it_is_known(method):
    def pulled(sigma):
        estimator = started(posts((3, 0), sigma=sigma), Belief.around(Pose(), 0.2, 0.01), method=method)
        estimator.observe(frame((2.8, 0.0), ids=[0]))
        return estimator.belief.pose.x

    for sigma in (0.0, 0.4):
        assert pulled(sigma) == pytest.approx(0.2 * 0.04 / (0.04 + 0.078**2 + sigma**2), abs=0.03)


def test_two_sightings_cannot_be_one_landmark():
    estimator = started(posts((3, 0)), Belief.around(Pose(), 0.1, 0.1), method="ekf")
    estimator.observe(frame((3.0, 0.0), (3.0, 0.01)))
    assert estimator.matched == 0.5


def test_the_ekfs_covariance_is_honest():
    squares = []
    for run in map(drive, range(3)):
        for belief, true in zip(localize(run, method="ekf")[0].beliefs, run.truth, strict=True):
            error = wrap(true - belief.pose)
            squares.append(error @ np.linalg.solve(belief.covariance, error))
    assert np.mean(squares) == pytest.approx(3, abs=0.6)


def test_a_frame_between_controls_is_taken_where_it_was_seen():
    controls = [Control(0, 1, 0), Control(2, 0.5, 0), Control(2, 2, 0), Control(3, 9, 9)]
    frames = [frame((10 - x, 0), t=t, ids=[0]) for t, x in [(-1, 0), (0.5, 0.5), (2, 2), (2.25, 2.5), (4, 0)]]
    estimator = started(posts((10, 0)), Belief.around(Pose(), 1, 0.1), method="ekf")
    trajectory = follow(estimator, controls, frames, SETTINGS)
    assert trajectory.poses == pytest.approx(np.array([[0, 0, 0], [2, 0, 0], [2, 0, 0], [4, 0, 0]]))
    assert trajectory.matched == 1


def test_a_row_knows_no_later_sighting():
    run = drive(steps=12)
    whole = localize(run, method="ekf")[0].poses
    run.frames[6:] = [changed(frame, ranges=frame.ranges + 0.05) for frame in run.frames[6:]]
    assert (localize(run, method="ekf")[0].poses == whole).all(1).tolist() == [True] * 6 + [False] * 6


@pytest.fixture(scope="module", params=["mrclam6-robot3", "mrclam7-robot2"])
def mrclam(request, shared_data):
    folder = shared_data / "landmarks" / request.param
    settings = load_settings(Path(__file__).parents[2] / "settings" / "mrclam.toml").landmarks
    run = read_run(folder, Mount(), settings.range_scale, depths=settings.ranges_are_depths)
    # Most rows repeat the command before them, and leaving those out changes no arc.
    commands = [(control.v, control.omega) for control in run.controls]
    controls = [c for i, c in enumerate(run.controls) if i % 30 == 0 or commands[i] != commands[i - 1]]
    return (
        settings,
        controls,
        run.frames,
        load_landmarks(folder / "landmarks.csv"),
        read_poses(folder / "truth.csv"),
    )


@both
def test_mrclam_is_within_17_cm_of_vicon_from_no_hint(mrclam, method):
    settings, controls, frames, landmarks, truth = mrclam
    estimator = start_filter(replace(settings, method=method), landmarks, np.random.default_rng(0), None)
    poses, times = follow(estimator, controls, frames, settings).poses, [control.t for control in controls]
    errors = [np.interp(truth.times, times, poses[:, axis]) - truth.poses[:, axis] for axis in (0, 1)]
    assert np.sqrt(np.square(errors).sum(0).mean()) < 0.17
