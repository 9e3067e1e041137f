"""How far each wheel has turned since the start, worked back from the odometry that it gave."""

from dataclasses import replace

from drivers.wheels.kinematics import rim_speeds
from estimator.calibration.correction import arc_of
from estimator.geometry import Pose
from estimator.readings import Odometry, Reading
from piloc.framing import Message
from robot.hardware.drivetrain import wheels_of
from robot.settings.devices import WheelSettings


class WheelCounts:
    def __init__(self, settings: WheelSettings) -> None:
        self._wheels = None if settings.source in ("none", "socket") else wheels_of(settings)
        self._pose: Pose | None = None
        self._rolled = self._turned = 0.0

    def add(self, reading: Reading) -> None:
        if self._wheels and isinstance(reading, Odometry) and reading.pose != self._pose:
            step, self._pose = (self._pose or reading.pose).step_to(reading.pose), reading.pose
            self._rolled, self._turned = self._rolled + arc_of(step)[0], self._turned + step.theta

    def health(self) -> Message | None:
        if (wheels := self._wheels) is None:
            return None
        left, right = rim_speeds(self._rolled, self._turned, wheels.track)
        ticks = replace(wheels, swap=False, reverse_left=False, reverse_right=False).ticks(left, right)
        return {"metres": [left, right], "ticks": [*map(round, ticks)]}
