from pathlib import Path

import numpy as np
import pytest

from estimator.estimate import Estimate, Status
from estimator.geometry import Pose
from piloc.errors import InputError
from robot.storage.pose_files import read_poses, write_poses

SAMPLES = sorted((Path(__file__).parent / "samples").glob("poses-*.csv"))


def write(path):
    with write_poses(path) as poses:
        poses.add(Estimate(1.0, None, None, Status.SEARCHING))
        covariance = np.diag([0.01, 0.02, 0.003]) ** 2
        poses.add(
            Estimate(1.2, Pose(1.5, -2, 3), covariance, Status.TRACKING, fit=0.9, jumps=1, confidence=0.975)
        )
    return path


def test_csv_is_written_as_in_the_newest_sample(tmp_path):
    assert write(tmp_path / "a.csv").read_bytes() == SAMPLES[-1].read_bytes()


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.name)
def test_every_version_of_the_csv_is_read(sample):
    path = read_poses(sample)
    np.testing.assert_array_equal(path.poses, [[np.nan] * 3, [1.5, -2, 3]])
    assert (path.times.tolist(), path.scans.tolist(), path.trusted.tolist()) == (
        [1, 1.2],
        [0, 1],
        [False, True],
    )


def test_tum_leaves_out_missing_poses(tmp_path):
    file = write(tmp_path / "a.TUM")
    assert file.read_text() == "1.200000 1.5000 -2.0000 0 0 0 0.9974950 0.0707372\n"
    file.write_text("# ground truth\n# timestamp tx ty tz qx qy qz qw\n" + file.read_text())
    path = read_poses(file)
    np.testing.assert_allclose(path.poses, [[1.5, -2, 3]], atol=1e-6)
    assert path.scans is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,x,y\n1,2,3\n", "no column theta"),
        ("x,y,theta\n1,2,3\n", "no column t or scan"),
        ("t,x,y,theta\n1,2,3,4\n2,2,3", "line 3: the pose is incomplete"),
        ("t,x,y,theta\n,2,3,4\n", "line 2: t is empty"),
        ("scan,x,y,theta\n1.5,2,3,4\n", "whole number"),
        ("t,x,y,theta,status\n1,2,3,4,track", "status must be one of"),
        ("1 2 0.5 0 0 0 0 0.1\n", "line 1: not a unit quaternion"),
    ],
)
def test_bad_files_are_explained(tmp_path, text, words):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=words):
        read_poses(tmp_path / "a")
