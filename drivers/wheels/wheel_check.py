"""Compares what the wheels were told with what their encoders count.

A speed loop with a reversed or unplugged encoder runs away to full power, so this must act within a second.
"""

import math
from collections import deque
from typing import NamedTuple

from drivers.wheels.kinematics import Pair
from estimator.geometry import Pose
from estimator.readings import Odometry

STALL_S = 1.2
"""How long a driven wheel may stand still. The rest of 1.5 s is for the link and the motor."""
_WINDOW_S = 0.1  # two of these show whether a wheel that runs the wrong way is slowing down
_SLOWING = 0.85  # of the earlier window's speed: less than this is a wheel that is still braking
_WRONG_WAY = 0.002, 0.012  # metres in both windows, before and after a wheel has shown that it is wired right
_PROOF = 0.03  # metres in the commanded direction
_STALLS = 3  # of a wheel that has never counted while the other has, before it is taken to be unplugged
_JITTER = 2.5  # ticks that a resting encoder may count


class WheelFault(NamedTuple):
    side: str
    """Empty if the odometry is silent."""
    opposed: bool
    """It counts against its command. Otherwise it stands still."""
    miswired: bool = False


class WheelCheck:
    """`tick` is one count in metres, if known. Under `weak_speed`, a motor may not turn at all."""

    def __init__(self, track: float, tick: float, weak_speed: float) -> None:
        self._track, self._weak_speed = track, weak_speed
        self._wheels = [_Wheel(side, max(_JITTER * tick, 0.001)) for side in ("left", "right")]
        self._pose: Pose | None = None
        self._stalls, self._has_encoders = [0, 0], bool(tick)

    def rest(self) -> None:
        for wheel in self._wheels:
            wheel.rest()

    def add(self, odometry: Odometry, commands: Pair) -> WheelFault | None:
        """`commands` are the rim speeds that the motors have now."""
        step, self._pose = (self._pose or odometry.pose).step_to(odometry.pose), odometry.pose
        ahead, turn = math.copysign(math.hypot(step.x, step.y), step.x), step.theta * self._track / 2
        if not any(commands):
            self._wheels[0].coast(odometry.t, ahead - turn)
            self._wheels[1].coast(odometry.t, ahead + turn)
            return None
        faults = []
        for wheel, travel, own, other in zip(
            self._wheels, (ahead - turn, ahead + turn), commands, commands[::-1], strict=True
        ):
            # In a curve, the inner wheel may be asked for too little to turn.
            may_stand = not own or abs(own) < self._weak_speed <= abs(other)
            faults.append(wheel.add(odometry.t, travel, (own > 0) - (own < 0), may_stand))
        fault = max(filter(None, faults), key=lambda fault: fault.opposed, default=None)
        if fault and not self.has_counted(fault.side) and any(wheel.counted for wheel in self._wheels):
            right = fault.side == "right"
            self._stalls[right] += abs(commands[right]) >= self._weak_speed
            return fault._replace(miswired=fault.miswired or self._stalls[right] >= _STALLS)
        return fault

    def silence(self, seconds: float) -> WheelFault | None:
        """For a robot that has driven so long with no reading. A client need not send odometry at all."""
        expected = self._has_encoders or self._pose is not None
        return WheelFault("", opposed=False) if expected and seconds > STALL_S else None

    def has_counted(self, side: str) -> bool:
        return self._wheels[side == "right"].counted


class _Wheel:
    def __init__(self, side: str, jitter: float) -> None:
        self._side, self._jitter = side, jitter
        self._proven = self.counted = False
        self._total = 0.0
        self.rest()

    def rest(self) -> None:
        self._direction, self._position = 0, 0.0  # metres in that direction, since it was first commanded
        self._recent: deque[tuple[float, float]] = deque(maxlen=256)
        self._moved_at: float | None = None
        self._since_moved = 0.0

    def coast(self, t: float, travel: float) -> None:
        """With no command, nothing is a fault."""
        self._total += travel
        self.counted |= abs(self._total) > self._jitter
        self._direction, self._position, self._moved_at, self._since_moved = 0, 0.0, t, 0.0
        self._recent.clear()

    def add(self, t: float, travel: float, direction: int, may_stand: bool) -> WheelFault | None:
        if direction != self._direction:
            self._direction, self._position = direction, 0.0
            self._recent.clear()
        else:
            self._position += direction * travel
        self._recent.append((t, self._position))
        self._proven |= self._position > _PROOF
        self._since_moved, self._total = self._since_moved + travel, self._total + travel
        self.counted |= abs(self._total) > self._jitter
        if may_stand or self._moved_at is None or abs(self._since_moved) > self._jitter:
            self._moved_at, self._since_moved = t, 0.0
        if self._runs_backwards():
            # Wires do not swap while driving, so the first time after a proof may be a push or a slope.
            proven, self._proven = self._proven, False
            return WheelFault(self._side, opposed=True, miswired=not proven)
        return WheelFault(self._side, opposed=False) if t - self._moved_at > STALL_S else None

    def _runs_backwards(self) -> bool:
        end = self._recent[-1]
        middle = self._before(end[0])
        start = middle and self._before(middle[0])
        if not (middle and start):
            return False
        earlier, later = ((a[1] - b[1]) / (b[0] - a[0]) for a, b in ((start, middle), (middle, end)))
        least = max(_WRONG_WAY[self._proven], self._jitter)
        creeping = not self._proven and -self._position > 2 * least and end[0] - self._recent[0][0] > STALL_S
        return creeping or (later > _SLOWING * earlier > 0 and start[1] - end[1] > least)

    def _before(self, t: float) -> tuple[float, float] | None:
        return next((sample for sample in reversed(self._recent) if sample[0] <= t - _WINDOW_S), None)
