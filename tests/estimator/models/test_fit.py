import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from estimator.beams import Beams
from estimator.geometry import Pose, compose
from estimator.models.fit import FitEvaluator, Verdict
from estimator.readings import Scan
from maps.field import DistanceField
from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from tests.estimator.support import (
    ABSURD_POSES,
    FIELD,
    HERE,
    beams_at,
    fit_with,
    mounts,
    poses_in_room,
    scan_at,
)

pytestmark = pytest.mark.kernel

EAST, WEST = 0.0, math.pi


def two_walls():
    """Walls 3 m and 6 m east of the origin, and unknown space from 2 m west of it."""
    cells = np.full((81, 241), FREE, np.int8)
    cells[:, [160, 220]], cells[:, :60] = OCCUPIED, UNKNOWN
    return DistanceField(OccupancyGrid(cells, 0.05, (-5.025, -2.025, 0)))


@pytest.mark.parametrize(
    ("heading", "distance", "breadth", "verdict"),
    [
        (EAST, 3.0, 1.0, Verdict.HIT),
        (EAST, 2.0, 1.5, Verdict.SHORT),
        (EAST, 2.0, 0.3, Verdict.PERSON),
        (EAST, 4.5, 1.0, Verdict.THROUGH),
        (EAST, 6.0, 1.0, Verdict.GRAZED),
        (EAST, math.inf, 1.0, Verdict.MISSING),
        (WEST, 3.0, 1.0, Verdict.UNMAPPED),
        (WEST, math.inf, 1.0, Verdict.OPEN),
        # So far off that the tolerance would be wider than the distance field reaches.
        (WEST, 150.0, 1.0, Verdict.UNMAPPED),
        (EAST, 150.0, 1.0, Verdict.THROUGH),
    ],
)
def test_each_verdict(heading, distance, breadth, verdict):
    angles = np.arctan(np.linspace(-0.5, 0.5, 21) * breadth / min(distance, 6))
    beams, judge = (
        Beams(Scan(0.0, angles, distance / np.cos(angles)), max_range=200),
        FitEvaluator(two_walls()),
    )
    assert set(judge.verdicts(beams, Pose(theta=heading))) == {verdict}
    fit = judge.judge(beams, Pose(theta=heading))
    assert getattr(fit, verdict.name.lower()) > beams.count
    assert np.count_nonzero(fit[: len(Verdict)]) == 1 + (verdict == Verdict.GRAZED)


@given(poses_in_room, poses_in_room, mounts)
def test_verdicts_follow_from_where_beams_end_and_what_they_cross(truth, believed, mount):
    beams, judge = beams_at(truth, mount), FitEvaluator(FIELD)
    verdicts = judge.verdicts(beams, believed)
    x, y, _ = compose(believed, np.pad(beams.points, [(0, 0), (0, 1)])).T
    wall = FIELD.cast(*believed.compose(Pose(mount.x, mount.y))[:2], beams.angles + believed.theta)
    # Only clear cases are checked, which leaves the tolerances free.
    on_wall = np.isin(verdicts, [Verdict.HIT, Verdict.GRAZED])
    assert on_wall[FIELD.distance_at(x, y) < 0.05].all()
    assert not on_wall[FIELD.distance_at(x, y) > 0.5].any()
    crossed = np.isin(verdicts, [Verdict.THROUGH, Verdict.GRAZED])
    assert crossed[beams.ranges > wall + 1.5].all()
    assert not crossed[beams.ranges < wall].any()
    fit = judge.judge(beams, believed, most=720)
    counts = np.bincount(verdicts, minlength=len(Verdict))
    weights = np.array(fit[: len(Verdict)])
    assert np.array_equal(weights[1:] > 0, counts[1:] > 0)
    assert weights.sum() <= 4 * beams.count + 1e-9
    assert 0 <= fit.loose <= fit.hit + fit.grazed
    assert fit.on_walls == pytest.approx(on_wall.sum() / beams.returns)


def test_a_crowd_is_forgiven_and_a_wrong_pose_is_not():
    judge, scan = FitEvaluator(FIELD), scan_at(HERE)
    people = np.arange(360) % 30 < 12
    clear = judge.judge(Beams(scan), HERE)
    crowded = judge.judge(Beams(replace(scan, ranges=np.where(people, 1.0, scan.ranges))), HERE)
    wrong = judge.judge(Beams(scan), HERE.compose(Pose(1, 1, 0.3)))
    assert clear.on_walls == 1
    assert crowded.on_walls == pytest.approx(0.6)
    assert clear.misfit < 0.03
    assert clear.evidence > crowded.evidence > 0 > wrong.evidence


def test_evidence_goes_by_the_ratio_of_misfits_and_unknown_space_has_none():
    good, poor = (fit_with(low).evidence - fit_with(2 * low).evidence for low in (0.1, 0.3))
    assert good == pytest.approx(poor, rel=0.1)
    assert fit_with(0.05, unmapped=0.5).evidence == pytest.approx(fit_with(0.05).evidence / 2, rel=0.05)
    assert fit_with(0.05, unmapped=0.6).off_map
    assert not fit_with(0.05, unmapped=0.4).off_map


def test_absurd_poses_fit_badly():
    judge, beams = FitEvaluator(FIELD), beams_at(HERE, count=100)
    for pose in ABSURD_POSES.tolist():
        fit = judge.judge(beams, Pose(*pose), most=100)
        assert fit.open == fit.missing == 0
        assert fit.on_walls < 0.5
        assert math.isfinite(fit.evidence)
