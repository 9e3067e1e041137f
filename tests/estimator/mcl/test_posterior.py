import math

import pytest

from estimator.ekf import Belief
from estimator.geometry import Pose
from estimator.mcl.clusters import Cluster
from estimator.mcl.posterior import Posterior
from estimator.mcl.status import TRUSTED_FROM, Masses
from tests.estimator.support import fit_with

POOR, GOOD, WRONG = 0.3, 0.05, 0.7


def cluster(x, misfit, unmapped=0.0):
    belief = Belief.around(Pose(x), 0.05, 0.02)
    made = Cluster(belief, belief, fit_with(misfit, unmapped), rows=slice(0))
    made.count_fit()
    return made


def search(posterior, *found, times=5):
    for turn in range(times):
        posterior.admit([] if turn else list(found), 1.0)
        posterior.prune(20)


def drive(posterior, views):
    for _ in range(views):
        posterior.add_evidence(1.0)
        posterior.prune(20)


def leader(posterior):
    return posterior.clusters[0].refined.pose.x


def tracked(misfit):
    posterior = Posterior(cluster(0, GOOD))
    for _ in range(6):
        drive(posterior, 1)
        search(posterior)
    posterior.clusters[0].fit = fit_with(misfit)
    posterior.clusters[0].count_fit()
    return posterior


def test_one_good_place_is_trusted_only_after_several_searches():
    posterior = Posterior(None)
    search(posterior, cluster(0, GOOD), times=1)
    assert Masses.of(posterior).here < TRUSTED_FROM
    search(posterior)
    assert Masses.of(posterior).here > TRUSTED_FROM
    assert sum(Masses.of(posterior)) == pytest.approx(1)


def test_twins_stay_even_however_far_the_robot_drives():
    posterior = Posterior(None)
    search(posterior, cluster(0, GOOD), cluster(9, GOOD))
    drive(posterior, 50)
    assert Masses.of(posterior)[:2] == pytest.approx((0.5, 0.5), abs=0.02)


def test_the_same_view_is_counted_once():
    posterior = Posterior(None)
    search(posterior, cluster(0, 0.2))
    before = Masses.of(posterior)
    for _ in range(1000):
        posterior.add_evidence(0.0)
        search(posterior, times=1)
    assert Masses.of(posterior) == pytest.approx(before)
    assert before.here < TRUSTED_FROM


def test_while_the_scene_continues_a_far_place_needs_metres_of_better_fit():
    posterior = tracked(POOR)
    search(posterior, cluster(30, GOOD))
    drive(posterior, 2)
    assert leader(posterior) == 0
    drive(posterior, 3)
    assert leader(posterior) == 30


def test_after_a_break_it_needs_none():
    posterior = tracked(WRONG)
    posterior.notice_break(0.9)
    search(posterior, cluster(30, GOOD))
    assert leader(posterior) == 30
    assert Masses.of(posterior).here > TRUSTED_FROM


def test_a_hint_outweighs_a_far_place_but_not_a_near_one():
    for x, winner in (30, 0), (1.4, 1.4):
        posterior = Posterior(cluster(0, POOR))
        search(posterior, cluster(x, GOOD))
        assert leader(posterior) == winner


def test_another_cluster_cannot_hide_in_unknown_space():
    posterior = Posterior(None)
    search(posterior, cluster(0, 0.35), cluster(9, GOOD, unmapped=0.8))
    drive(posterior, 3)
    assert leader(posterior) == 0


def test_a_map_that_has_fitted_nowhere_is_slow_to_be_believed():
    posterior = Posterior(None)
    for _ in range(10):
        search(posterior, cluster(0, WRONG))
        drive(posterior, 1)
    search(posterior, cluster(9, GOOD))
    assert Masses.of(posterior).unmapped > 0.5


def test_two_clusters_that_meet_add_up_their_priors():
    posterior = Posterior(None)
    search(posterior, cluster(0, GOOD), cluster(1, GOOD), cluster(9, GOOD))
    posterior.clusters[1].refined = posterior.clusters[0].refined
    posterior.prune(20)
    first, second = posterior.clusters
    assert first.prior - second.prior == pytest.approx(math.log(2))


@pytest.mark.parametrize(("misfit", "trusted"), [(0.02, True), (0.12, False)], ids=["good map", "flawed map"])
def test_the_same_lead_proves_less_on_a_flawed_map(misfit, trusted):
    posterior = Posterior(None)
    search(posterior, cluster(0, misfit), cluster(9, 1.5 * misfit))
    drive(posterior, 3)
    assert (Masses.of(posterior).here > TRUSTED_FROM) == trusted


def test_a_break_does_not_restore_trust_in_a_map_that_fits_nowhere():
    posterior = Posterior(None)
    for _ in range(10):
        search(posterior, cluster(0, WRONG))
        drive(posterior, 1)
    posterior.notice_break(0.9)
    assert posterior.unfound < -10
