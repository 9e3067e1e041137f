from types import SimpleNamespace

import numpy as np
import pytest

from estimator.calibration.by_hand import Checks
from estimator.calibration.model import Model, Wiring
from estimator.geometry import Pose
from piloc.errors import InputError


def moved(x, turned, reported):
    return SimpleNamespace(moved=Pose(x), turned=turned, reported=np.array(reported), newcomer=lambda: 0.0)


def test_a_check_that_is_done_wrongly_is_asked_for_again():
    checks = Checks(Model(track=0.2))
    checks.stood_in_front(moved(0, 0, (0, 0)))
    with pytest.raises(InputError, match="towards"):
        checks.pushed_ahead(moved(-1, 0, (-1, 0)))
    checks.pushed_ahead(moved(1, 0, (1, 0)))
    with pytest.raises(InputError, match="floor"):
        checks.turned_left(moved(0, 1.5, (0, -0.001)))
    checks.turned_left(moved(0, 1.5, (0, -1.5)))
    assert checks.model.wiring == Wiring(True, False, False)


def test_an_unknown_track_is_not_blamed_on_the_ticks():
    checks = Checks(Model(track=0.0))
    checks.pushed_ahead(moved(1, 0, (0, 4)))
    assert (checks.model.wiring, checks.model.scale) == (Wiring(False, True, False), 1)
