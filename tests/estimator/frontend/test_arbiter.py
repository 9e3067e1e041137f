import pytest

from estimator.ekf import Belief
from estimator.frontend.arbiter import Arbiter
from estimator.geometry import Pose
from estimator.models.gauss_newton import Match
from estimator.models.odometry_motion import OdometryMotion
from estimator.settings import MotionSettings


def backwards_fits_a_little_better(beams, prior, reach):
    return Match(prior, 0.3, 10.0, 20.0 if prior.pose.x >= 0 else 12.0, 0.0, 0.0)


@pytest.mark.parametrize(
    ("last_step", "reverses"), [(0.01, True), (0.2, False)], ids=["creeping", "at speed"]
)
def test_a_robot_is_believed_to_reverse_only_after_slowing(last_step, reverses):
    motion, start = OdometryMotion(MotionSettings()), Belief.around(Pose(), 0.01, 0.01)
    arbiter = Arbiter(backwards_fits_a_little_better, motion)
    arbiter._last_step = Pose(last_step, 0, 0)
    account = arbiter.follow(start, motion.uncertain(Pose(0.1, 0, 0)), None)
    assert (account.step.x < 0) == reverses
