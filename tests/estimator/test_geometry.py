import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.geometry import Pose, between, compose, wrap
from tests.estimator.support import poses


def matrix(pose):
    x, y, theta = pose
    return np.array(
        [[math.cos(theta), -math.sin(theta), x], [math.sin(theta), math.cos(theta), y], [0, 0, 1]]
    )


@given(st.floats(-1e4, 1e4))
def test_wrap_keeps_the_direction(angle):
    assert abs(wrap(angle)) <= math.pi
    assert np.exp(1j * wrap(angle)) == pytest.approx(np.exp(1j * angle))


@given(poses, poses)
def test_poses_behave_as_homogeneous_matrices(a, b):
    inverse = np.linalg.inv(matrix(a))
    np.testing.assert_allclose(matrix(a.inverse()), inverse, atol=1e-9)
    for found in (a.compose(b), compose(a, b), compose([b, a], b)[1]):
        np.testing.assert_allclose(matrix(found), matrix(a) @ matrix(b), atol=1e-9)
    for found in (a.step_to(b), between(a, b), between(a, [a, b])[1]):
        np.testing.assert_allclose(matrix(found), inverse @ matrix(b), atol=1e-9)
    assert a.distance_to(b) == pytest.approx(Pose().distance_to(a.step_to(b)))
