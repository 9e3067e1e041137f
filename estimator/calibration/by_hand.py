"""Three checks by hand. The true motion is known, so they settle what a recorded drive cannot."""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import replace

import numpy as np

from estimator.beams import DIRECTIONS, Beams
from estimator.calibration.correction import arc_of
from estimator.calibration.model import Model, Wiring
from estimator.frontend.front_end import FrontEnd
from estimator.frontend.intake import well_formed
from estimator.frontend.motion_hypotheses import MAPPING
from estimator.geometry import Floats, Pose, nearest_right_angle, wrap
from estimator.readings import Mount, Odometry, Reading, Scan
from estimator.settings import LocalizerSettings
from piloc.errors import InputError

_VIEW = 4  # scans that make one view of the room
_SECTORS = 120
_NEAR, _NEARER = 1.5, 0.3  # metres within which the person stands, and by which they shorten a range
_LEAST_PUSH, _LEAST_TURN = 0.4, 0.6  # metres and radians
_SAME_WAY, _LEAST_ROLL = 0.8, 0.01  # radians and metres
_DEAD = 0.2  # of the other wheel's travel
_SQUARE = 0.3  # radians within which a right angle is the likelier yaw
_USUAL_TRACK = 0.25


class Movement:
    """What the lidar and the wheels saw during one check, each by itself. The lidar's frame is its own."""

    def __init__(self, settings: LocalizerSettings) -> None:
        self._front_end = FrontEnd(settings, no_wheels=MAPPING)
        self._first: list[Beams] = []
        self._last: deque[Beams] = deque(maxlen=_VIEW)
        self._odometry: Pose | None = None
        self.moved, self.turned = Pose(), 0.0
        self.reported: Floats | None = None
        """Metres rolled and radians turned, or None with no odometry."""

    def add(self, reading: Reading) -> None:
        if isinstance(reading, Odometry):
            step = (self._odometry or reading.pose).step_to(reading.pose)
            before = np.zeros(2) if self.reported is None else self.reported
            self._odometry, self.reported = reading.pose, before + np.array([arc_of(step)[0], step.theta])
        elif well_formed(reading):
            self._add_scan(replace(reading, mount=Mount(), odometry=None))

    def newcomer(self) -> float:
        """The bearing of whoever has come near since the start."""
        if len(self._last) < _VIEW:
            raise InputError("too few scans have come; check the lidar, wait a moment, and try again")
        before, after = _view(self._first), _view(list(self._last))
        new = (after < _NEAR) & (after < before - _NEARER)
        pull = complex(np.exp(1j * math.tau * (np.flatnonzero(new) + 0.5) / _SECTORS).sum())
        if np.count_nonzero(new) < 2 or abs(pull) < 0.8 * np.count_nonzero(new):
            raise InputError(
                "the lidar saw no one person come near; start from two metres away, keep the robot still, "
                "and then stand half a metre in front of it"
            )
        return cmath.phase(pull)

    def _add_scan(self, scan: Scan) -> None:
        beams, motion = self._front_end.add_scan(scan)
        self.moved, self.turned = self.moved.compose(motion.step.pose), self.turned + motion.step.pose.theta
        if beams is not None:
            (self._first if len(self._first) < _VIEW else self._last).append(beams)


class Checks:
    """Each check adds to `model`, which says what is true of a robot whose settings say `given`."""

    def __init__(self, given: Model, *, signed_counts: bool = True) -> None:
        self.given = self.model = given
        self._signed = signed_counts
        self._front: float | None = None  # the bearing of straight ahead, in the lidar's frame
        self._reversed: tuple[bool, bool] | None = None

    def stood_in_front(self, movement: Movement) -> None:
        self._front = movement.newcomer()
        self._aim()

    def pushed_ahead(self, movement: Movement) -> None:
        x, y, _ = movement.moved
        if (distance := math.hypot(x, y)) < _LEAST_PUSH or abs(movement.turned) > _LEAST_TURN:
            raise InputError("the lidar saw no straight push; push it a metre forwards, with corners in view")
        if self._front is not None and abs(wrap(math.atan2(y, x) - self._front)) > _SAME_WAY:
            raise InputError(
                "it did not go towards where you stood; push it that way, or start the checks again"
            )
        self._front = math.atan2(y, x)
        self._aim()
        if movement.reported is None:
            return
        rims = self._rims(movement.reported)
        if dead := [
            side
            for side, rim in zip(("left", "right"), abs(rims), strict=True)
            if rim <= _DEAD * abs(rims).max()
        ]:
            which = f"the wheel that is set as {dead[0]} does not" if len(dead) == 1 else "the wheels do not"
            raise InputError(f"{which} count; check the encoders' supply, wires and pins, and try again")
        left, right = self._reversed = bool(rims[0] < 0), bool(rims[1] < 0)
        # One reversed wheel turns the push into a spin, which only the true track can turn back into metres.
        scale = distance / float(abs(rims).mean()) if left == right or self.given.track else 1.0
        self.model = self.model._replace(wiring=Wiring(False, left, right), scale=scale, turn_scale=scale)

    def turned_left(self, movement: Movement) -> None:
        if abs(movement.turned) < _LEAST_TURN:
            raise InputError("the lidar saw no turn; turn it a quarter of a turn to its left, on the spot")
        if movement.reported is not None and abs(self._rims(movement.reported)).max() < _LEAST_ROLL:
            raise InputError("the wheels did not turn; keep them on the floor, and turn it again")
        self.model = self.model._replace(upside_down=movement.turned < 0)
        self._aim()
        if movement.reported is not None and self._reversed and self._signed:
            left, right = self._rims(movement.reported) * np.where(self._reversed, -1, 1)
            swap = bool(left > right)
            self.model = self.model._replace(wiring=Wiring(swap, *self._reversed[:: -1 if swap else 1]))

    def _rims(self, reported: Floats) -> Floats:
        return np.asarray(
            reported[0] + reported[1] * (self.given.track or _USUAL_TRACK) / 2 * np.array([-1, 1])
        )

    def _aim(self) -> None:
        if self._front is not None:
            yaw = self._front if self.model.upside_down else -self._front
            square = nearest_right_angle(yaw)
            yaw = square if abs(yaw - square) < _SQUARE else yaw
            self.model = self.model._replace(yaw=self.given.yaw + wrap(yaw - self.given.yaw))


def _view(scans: list[Beams]) -> Floats:
    """The nearest range in each sector."""
    nearest = np.full(_SECTORS, np.inf)
    for beams in scans:
        np.minimum.at(nearest, beams.directions * _SECTORS // DIRECTIONS, beams.ranges)
    return nearest
