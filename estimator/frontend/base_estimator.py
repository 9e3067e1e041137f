"""What every estimator that takes scans shares: a front end, which predicts the pose between scans."""

from __future__ import annotations

from abc import ABC, abstractmethod

from estimator.estimate import Estimate
from estimator.frontend.drift import Drift
from estimator.frontend.front_end import FrontEnd
from estimator.frontend.timing import Timing
from estimator.geometry import Pose
from estimator.readings import Odometry


class BaseEstimator(ABC):
    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end

    @property
    def counters(self) -> dict[str, int]:
        """Readings taken and dropped."""
        return self._front_end.intake.counters

    @property
    def drift(self) -> Drift:
        """The wheels' errors as learnt so far. They are taken out of every step, coasting included."""
        return self._front_end.drift.drift

    @property
    def timing(self) -> Timing:
        """The errors in the lidar's timing as learnt so far. They are corrected in every scan."""
        return self._front_end.timing.found

    @property
    def step_by_scans(self) -> Pose | None:
        """The motion up to the last scan, if there were no wheels to give it."""
        return self._front_end.step_by_scans

    @property
    def mounting_mistake(self) -> str:
        """What to set, if the motion contradicts the lidar's mounting."""
        return self._front_end.mounting.mistake

    def assume_timing(self, timing: Timing) -> None:
        """Takes over what an earlier estimator learnt of the same lidar."""
        self._front_end.timing.assume(timing)

    def add_odometry(self, odometry: Odometry) -> Estimate | None:
        """The pose predicted to this reading by the EKF, or None if the reading adds nothing."""
        return self.estimate_at(odometry.t) if self._front_end.add_odometry(odometry) else None

    def take_odometry(self, odometry: Odometry) -> None:
        """`add_odometry`, for a caller that wants poses only at scans."""
        self._front_end.add_odometry(odometry)

    @abstractmethod
    def estimate_at(self, t: float) -> Estimate:
        """The newest pose, with its status at time `t`."""
