import math

from estimator.mcl.trust import AMBIGUOUS, MISFIT, NOWHERE, Trust
from estimator.models.fit import Fit

NO_RIVAL = -math.inf


def fit(hit, **others):
    return Fit(**{**dict.fromkeys(Fit._fields, 0), "hit": hit, "closeness": hit, **others})


GOOD, CROWDED, WRONG = fit(98, short=2), fit(45, person=55), fit(40, short=30, through=30)


def scans_to_trust(trust, seen=GOOD, odds=NO_RIVAL):
    for scans in range(1, 500):
        trust.weigh(seen, odds)
        if trust.trusted:
            return scans
    return math.inf


def test_trust_waits_for_whole_searches_of_the_map():
    assert 1 < scans_to_trust(Trust(slices=1)) < scans_to_trust(Trust(slices=4)) < 20


def test_an_equal_rival_holds_trust_back_for_ever():
    trust = Trust(slices=1)
    assert scans_to_trust(trust, odds=0.0) == math.inf
    assert trust.reason == AMBIGUOUS


def test_people_keep_trust_and_beams_through_walls_end_it():
    trust = Trust(slices=1)
    scans_to_trust(trust)
    for _ in range(100):
        trust.weigh(CROWDED, NO_RIVAL)
    assert trust.trusted
    for _ in range(3):
        trust.weigh(WRONG, NO_RIVAL)
    assert (trust.trusted, trust.reason) == (False, MISFIT)


def astray(trust):
    for _ in range(500):
        trust.weigh(WRONG, NO_RIVAL)
    return trust


def test_a_map_that_never_fitted_needs_many_seconds_of_fit_or_a_hint():
    trust = astray(Trust(slices=1))
    assert trust.reason == NOWHERE
    assert 50 < scans_to_trust(trust) < 150
    hinted = astray(Trust(slices=1))
    hinted.start_over(hinted=True)
    assert scans_to_trust(hinted) <= 5


def test_a_map_that_has_worked_is_soon_trusted_again():
    trust = Trust(slices=1)
    for _ in range(100):
        trust.weigh(GOOD, NO_RIVAL)
    assert scans_to_trust(astray(trust)) < 10


MIDDLING, SHAKY = fit(85, short=15), fit(65, short=35)


def test_on_a_suspect_map_a_middling_fit_earns_trust_by_new_views_and_not_by_one():
    def trusted(moved):
        trust = Trust(slices=1)
        for seen in [WRONG] * 5 + [MIDDLING] * 60:
            trust.weigh(seen, NO_RIVAL, moved=moved)
        return trust.trusted

    assert trusted(moved=True)
    assert not trusted(moved=False)


def test_a_first_find_must_stay_good_unless_it_was_hinted():
    def kept(hinted):
        trust = Trust(slices=1)
        trust.start_over(hinted=hinted)
        for seen in [GOOD] * 10 + [SHAKY] * 10:
            trust.weigh(seen, NO_RIVAL)
        return trust.trusted

    assert kept(hinted=True)
    assert not kept(hinted=False)
