import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from maps.landmarks import LandmarkMap, load_landmarks, save_landmarks
from piloc.errors import InputError

VERSION_1 = "id,x,y,var_x,cov_xy,var_y,version\n7,1.5000,-2.0000,0.04,-0.01,0.09,1\n"


def loaded(folder, text):
    (folder / "posts.csv").write_text(text)
    return load_landmarks(folder / "posts.csv")


def test_version_1_is_read_and_written(tmp_path):
    landmarks = loaded(tmp_path, VERSION_1)
    assert (landmarks.ids.tolist(), landmarks.positions.tolist()) == ([7], [[1.5, -2]])
    assert landmarks.covariances.tolist() == [[[0.04, -0.01], [-0.01, 0.09]]]
    save_landmarks(tmp_path / "again.csv", landmarks)
    assert (tmp_path / "again.csv").read_text() == VERSION_1


@given(rows=st.lists(st.lists(st.floats(-1e3, 1e3), min_size=6, max_size=6), min_size=1, max_size=4))
def test_any_map_comes_back(tmp_path_factory, rows):
    rows, path = np.array(rows), tmp_path_factory.getbasetemp() / "any-posts.csv"
    roots = rows[:, 2:].reshape(-1, 2, 2)
    saved = LandmarkMap(3 * np.arange(len(rows)), rows[:, :2], roots @ roots.swapaxes(1, 2))
    save_landmarks(path, saved)
    back = load_landmarks(path)
    assert back.ids.tolist() == saved.ids.tolist()
    assert back.positions == pytest.approx(saved.positions, abs=1e-4)
    assert back.covariances == pytest.approx(saved.covariances, rel=1e-5)


def test_a_survey_needs_only_x_and_y(tmp_path):
    landmarks = loaded(tmp_path, "x,y\n1,2\n3,4\n")
    assert landmarks.ids.tolist() == [0, 1]
    assert not landmarks.covariances.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x,y\n1,0,0\n1,2,2\n", "line 3: an earlier line has the same id"),
        ("id,x,y\n1.5,0,0\n", "line 2: id must be a whole number"),
        ("id,x,y\n,0,0\n", "line 2: id must be a whole number"),
        ("id,x,y\n1,,0\n", "line 2: x or y is empty"),
        ("x,y,var_x,cov_xy,var_y\n0,0,1,2,1\n", "line 2: .* not a valid covariance"),
        ("t,x,y,theta\n0,1,2,3\n", "holds poses"),
        (VERSION_1.replace(",1\n", ",2\n"), "newer piloc"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)
