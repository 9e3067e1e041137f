import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.wheels.kinematics import roll
from estimator.calibration import drive as drive_module
from estimator.calibration.beam_fit import Mixture, maximize
from estimator.calibration.correction import Correction, OdometrySettings
from estimator.calibration.drive import Drive
from estimator.geometry import Pose
from estimator.readings import Odometry, Scan
from robot.service.preprocess import preprocess
from robot.settings.sections import Settings
from tests.estimator.calibration.support import changed

SCAN = Scan(0.0, np.linspace(-1, 1, 20), np.ones(20))


@pytest.mark.parametrize(
    "true", [Mixture(0.7, 0.15, 0.05, 0.1, 0.04, 0.6), Mixture(0.45, 0.35, 0.15, 0.05, 0.2, 0.15)]
)
def test_em_recovers_the_parameters_that_beams_were_drawn_with(true):
    rng, count, reach = np.random.default_rng(0), 40_000, 10.0
    expected = np.where(rng.random(count) < 0.1, np.inf, rng.uniform(1, 9, count))
    cut = -np.expm1(-true.lambda_short * np.minimum(expected, reach))
    kinds = [
        expected + true.sigma_hit * rng.standard_normal(count),
        -np.log1p(-cut * rng.random(count)) / true.lambda_short,
        np.full(count, np.inf),
        rng.uniform(0, reach, count),
    ]
    found = maximize(np.choose(rng.choice(4, count, p=true[:4]), kinds), expected, reach, Mixture())
    assert found[:4] == pytest.approx(true[:4], abs=0.01)
    assert found.sigma_hit == pytest.approx(true.sigma_hit, rel=0.03)
    assert found.lambda_short == pytest.approx(true.lambda_short, rel=0.1)


@pytest.mark.parametrize("measured", [np.inf, 2.0])
def test_em_stays_finite_when_every_beam_is_the_same(measured):
    assert np.isfinite(maximize(np.full(50, measured), np.full(50, 2.0), 10.0, Mixture())).all()


_RIM = st.floats(-0.2, 0.2)
_FACTOR = st.floats(0.25, 2) | st.floats(-2, -0.25)


@given(st.lists(st.tuples(_RIM, _RIM), max_size=20), _FACTOR, _FACTOR, st.floats(-0.5, 0.5))
def test_corrected_odometry_is_what_right_wheels_would_have_reported(rims, scale, turn_scale, bias):
    correct, reported, true = Correction(OdometrySettings(scale, turn_scale, bias)), Pose(), Pose()
    for left, right in rims:
        rolled, turned = (left + right) / 2, (right - left) / 0.3
        turn = turn_scale * turned + bias * rolled
        reported = roll(reported, left, right, 0.3)
        true = roll(true, scale * rolled - turn / 2, scale * rolled + turn / 2, 1.0)
        assert true.step_to(correct(reported)) == pytest.approx((0, 0, 0), abs=1e-9)


def test_a_bad_pose_does_not_poison_the_correction():
    correct = Correction(OdometrySettings(scale=2))
    assert math.isnan(correct(Pose(math.nan)).x)
    assert correct(Pose(theta=math.inf)).theta == math.inf
    assert correct(Pose(1)) == Pose(2)


def test_the_defaults_hand_on_the_very_same_readings():
    readings = [Odometry(0.0, Pose(1)), replace(SCAN, odometry=Pose(1))]
    assert all(a is b for a, b in zip(preprocess(readings, Settings()), readings, strict=True))


@pytest.mark.parametrize("delay", [0.05, -0.05])
def test_a_scans_own_pose_is_scaled_and_moved_with_its_stamp(delay):
    settings = changed(Settings(), {"lidar.delay": delay, "odometry.scale": 2.0})
    readings = [replace(SCAN, t=t, odometry=Pose(t)) for t in (1.0, 1.2, 1.4)] + [Odometry(1.5, Pose(1.5))]
    *_, scan, odometry = preprocess(readings, settings)
    assert scan.t == pytest.approx(1.4 - delay)
    assert scan.odometry == pytest.approx((2 * scan.t, 0, 0))
    assert (odometry.t, odometry.pose.x) == pytest.approx((1.5, 3))


def test_a_drive_outlasts_glitches_and_a_new_clock_and_stops_at_its_limit(monkeypatch):
    def readings():
        for k in range(10**9):
            t = 100 + 0.1 * k - 50 * (k >= 10)
            yield Odometry(t, Pose(math.nan if k == 5 else 0.01 * k + 1000 * (k >= 20)))
            yield replace(SCAN, t=t)

    monkeypatch.setattr(drive_module, "MAX_SCANS", 40)
    drive = Drive.of(readings())
    assert drive.cut_short
    assert (np.diff(drive.times) > 0).all()
    assert drive.travel_at(np.array([drive.scans[-1].t]))[0] == pytest.approx((0.39, 0))
