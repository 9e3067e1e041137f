import pytest

from estimator.ekf import Belief
from estimator.frontend.local_map import LocalMap
from estimator.geometry import Pose
from tests.estimator.slam.support import points_at
from tests.estimator.support import HERE, assert_near

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("off", [0.002, 0.005, 0.012, 0.05, 0.15])
def test_a_match_ends_at_the_same_pose_whether_or_not_its_lines_are_looked_for_again(off):
    local_map, points = LocalMap(), points_at(HERE)
    local_map.fill([(HERE, points)])
    match = local_map.match(points, Belief.around(HERE.compose(Pose(off, -off / 2)), 0.2, 0.1), 0.08)
    assert_near(match.belief.pose, HERE, 0.002, 0.001)
