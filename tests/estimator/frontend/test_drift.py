import math

import numpy as np
import pytest

from estimator.ekf import Belief
from estimator.frontend.drift import Drift, DriftEstimator
from estimator.geometry import Pose


def drive(truth, spread=0.01, lie=lambda step: step, steps=3000):
    rng, estimator, pose = np.random.default_rng(0), DriftEstimator(), Pose()
    for i in range(steps):
        reported = Pose(0.05, 0.0, 0.05 * math.sin(i / 40))
        pose = pose.compose(lie(truth.corrected(reported)))
        estimator.add_step(reported)
        seen = Pose(*(np.array(pose) + rng.normal(0, [0.01, 0.01, 0.003])))
        estimator.add_pose(Belief.around(seen, spread, 0.003))
    return estimator.drift


def test_scale_and_heading_errors_are_learnt_and_call_for_calibration():
    truth = Drift(scale=0.95, turn_scale=1.08, heading_bias=0.03)
    learnt = drive(truth)
    assert learnt[:3] == pytest.approx(truth[:3], abs=0.012)
    assert learnt.calibration_due


def test_good_wheels_are_left_alone():
    learnt = drive(Drift())
    assert learnt[:3] == pytest.approx((1, 1, 0), abs=0.003)
    assert not learnt.calibration_due


def test_nothing_is_learnt_where_the_map_does_not_pin_the_pose():
    assert drive(Drift(scale=0.9), spread=0.2, steps=300) == Drift()


@pytest.mark.parametrize("factor", [-1, 0, 0.3], ids=["reversing", "stuck", "slipping"])
def test_glitches_are_not_drift(factor):
    learnt = drive(Drift(), lie=lambda step: step._replace(x=factor * step.x), steps=300)
    assert learnt.scale == pytest.approx(1, abs=0.01)


def test_one_early_slip_does_not_call_for_calibration():
    learnt = drive(Drift(heading_bias=0.2), steps=25)
    assert learnt.heading_bias > 0.03
    assert not learnt.calibration_due
