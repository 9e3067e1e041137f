from types import SimpleNamespace

import pytest

from maps.errors import InputError
from robot.helm import TURN_S, Helm

ANN, BOB = object(), object()


@pytest.fixture
def robot():
    state = SimpleNamespace(now=0.0, speeds=None)
    governor = SimpleNamespace(
        command=lambda *speeds: setattr(state, "speeds", speeds), halt=lambda: setattr(state, "speeds", None)
    )
    state.helm = Helm(governor, lambda: state.now)
    state.helm.drive(ANN, 0.2, 0)
    return state


@pytest.mark.parametrize("release", ["stop", "leave", "silence"])
def test_one_client_drives_until_it_lets_go(robot, release):
    with pytest.raises(InputError, match="another client is driving"):
        robot.helm.drive(BOB, 0.3, 0)
    robot.helm.leave(BOB)
    assert robot.speeds == (0.2, 0)
    if release == "silence":
        robot.now += TURN_S
    else:
        getattr(robot.helm, release)(ANN)
        assert robot.speeds is None
    robot.helm.drive(BOB, 0.3, 0)
    robot.helm.leave(ANN)
    assert robot.speeds == (0.3, 0)


def test_anothers_stop_holds_until_the_driver_lets_go(robot):
    robot.helm.stop(BOB)
    for _ in range(30):
        robot.now += 0.1
        with pytest.raises(InputError, match="stopped the robot"):
            robot.helm.drive(ANN, 0.2, 0)
    assert robot.speeds is None
    robot.helm.drive(ANN, 0, 0)
    robot.helm.drive(ANN, 0.1, 0)
    assert robot.speeds == (0.1, 0)


def test_nothing_moves_after_the_close(robot):
    robot.helm.close()
    with pytest.raises(InputError, match="stopping"):
        robot.helm.drive(ANN, 0.2, 0)
    assert robot.speeds is None
