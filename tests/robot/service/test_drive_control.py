from types import SimpleNamespace

import pytest

from piloc.errors import InputError
from robot.service.drive_control import LEASE_S, DriveControl

ANN, BOB = object(), object()


@pytest.fixture
def robot():
    state = SimpleNamespace(now=0.0, speeds=None)
    limiter = SimpleNamespace(
        let_go=lambda: None,
        command=lambda *speeds: setattr(state, "speeds", speeds),
        halt=lambda: setattr(state, "speeds", None),
    )
    state.drive_control = DriveControl(limiter, lambda: state.now)
    state.drive_control.drive(ANN, 0.2, 0)
    return state


@pytest.mark.parametrize("release", ["stop", "leave", "silence"])
def test_one_client_drives_until_it_lets_go(robot, release):
    with pytest.raises(InputError, match="another client is driving"):
        robot.drive_control.drive(BOB, 0.3, 0)
    robot.drive_control.leave(BOB)
    assert robot.speeds == (0.2, 0)
    if release == "silence":
        robot.now += LEASE_S
    else:
        getattr(robot.drive_control, release)(ANN)
        assert robot.speeds is None
    robot.drive_control.drive(BOB, 0.3, 0)
    robot.drive_control.leave(ANN)
    assert robot.speeds == (0.3, 0)


def test_anothers_stop_holds_until_the_driver_lets_go(robot):
    robot.drive_control.stop(BOB)
    for _ in range(30):
        robot.now += 0.1
        with pytest.raises(InputError, match="stopped the robot"):
            robot.drive_control.drive(ANN, 0.2, 0)
    assert robot.speeds is None
    robot.drive_control.drive(ANN, 0, 0)
    robot.drive_control.drive(ANN, 0.1, 0)
    assert robot.speeds == (0.1, 0)


def test_nothing_moves_after_the_close(robot):
    robot.drive_control.close()
    with pytest.raises(InputError, match="stopping"):
        robot.drive_control.drive(ANN, 0.2, 0)
    assert robot.speeds is None


def test_a_hold_outlasts_retries_stops_and_leavings_until_any_client_releases_it(robot):
    robot.drive_control.hold()
    for speed in (0.2, 0, 0.2):
        robot.now += 10 * LEASE_S
        robot.drive_control.stop(ANN)
        robot.drive_control.leave(BOB)
        with pytest.raises(InputError, match="on hold"):
            robot.drive_control.drive(ANN, speed, 0)
    assert robot.speeds is None
    robot.drive_control.release()
    robot.drive_control.drive(ANN, 0.1, 0)
    assert robot.speeds == (0.1, 0)
