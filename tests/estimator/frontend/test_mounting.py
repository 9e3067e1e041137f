import pytest

from estimator.frontend.mounting import MountingCheck
from estimator.geometry import Pose
from estimator.readings import Mount


@pytest.mark.parametrize(("steps", "is_mistake"), [(1, False), (80, True)])
def test_one_bad_match_across_a_gap_is_no_evidence_but_many_small_steps_are(steps, is_mistake):
    check = MountingCheck()
    for _ in range(steps):
        check.add(Pose(4 / steps), Pose(-4 / steps), Mount())
    assert bool(check.mistake) == is_mistake
