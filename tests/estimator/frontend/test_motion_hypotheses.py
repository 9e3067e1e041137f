import pytest

from estimator.ekf import Belief
from estimator.frontend.motion_hypotheses import MotionHypotheses
from estimator.geometry import Pose
from estimator.models.gauss_newton import Match
from estimator.models.odometry_motion import OdometryMotion
from estimator.settings import MotionSettings

MOTION = OdometryMotion(MotionSettings())


def agrees(guess):
    return Match(guess, 0.0, 0.0, 0.0, 0.0, 0.0)


def backwards_fits_a_little_better(guess):
    return Match(guess, 0.3, 10.0, 20.0 if guess.pose.x >= 0 else 12.0, 0.0, 0.0)


@pytest.mark.parametrize(
    ("last_step", "reverses"), [(0.01, True), (0.2, False)], ids=["creeping", "at speed"]
)
def test_a_robot_is_believed_to_reverse_only_after_slowing(last_step, reverses):
    hypotheses = MotionHypotheses(MOTION)
    hypotheses.choose(MOTION.uncertain(Pose(last_step)), 0.1, agrees)
    chosen = hypotheses.choose(MOTION.uncertain(Pose(0.1)), 0.1, backwards_fits_a_little_better)
    assert (chosen.match.belief.pose.x < 0) == reverses


@pytest.mark.parametrize(("misfit", "ignored"), [(0.1, True), (0.5, False)], ids=["dead encoders", "a crowd"])
def test_still_wheels_are_ignored_once_clear_scans_show_motion(misfit, ignored):
    hypotheses, still = MotionHypotheses(MOTION), MOTION.uncertain(Pose())
    for _ in range(20):
        hypotheses.choose(still, 0.1, lambda _: Match(Belief.around(Pose(0.02), 0, 0), misfit, 0, 0, 0, 0))
    assert hypotheses.scan_only(still) == ignored
    assert not hypotheses.scan_only(MOTION.uncertain(Pose(0.02)))


@pytest.mark.parametrize(("misfit", "kept"), [(0.0, 0.34), (0.5, 0.83)])
def test_with_no_wheels_poor_matches_hardly_change_the_speed(misfit, kept):
    hypotheses = MotionHypotheses(MOTION)
    for step, fit in [(0.1, 0.0)] * 30 + [(0.0, misfit)] * 3:
        found = Match(Belief.around(Pose(step), 0, 0), fit)
        hypotheses.choose(None, 0.1, lambda _, found=found: found)
    assert hypotheses.guess(None, 0.1).x == pytest.approx(0.1 * kept, abs=0.001)
