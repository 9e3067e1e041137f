"""What every estimator that takes scans shares: readings come in, and odometry carries the pose between."""

from __future__ import annotations

from abc import ABC, abstractmethod

from estimator.beams import Beams
from estimator.ekf import STILL, Belief
from estimator.estimate import Estimate
from estimator.frontend.drift import Drift, DriftEstimator
from estimator.frontend.intake import Intake
from estimator.geometry import Pose
from estimator.models.odometry_motion import OdometryMotion
from estimator.readings import Odometry, Scan
from estimator.settings import LocalizerSettings


class BaseEstimator(ABC):
    def __init__(self, settings: LocalizerSettings) -> None:
        self._intake = Intake(settings.sensor, settings.matcher)
        self._motion, self._drift = OdometryMotion(settings.motion), DriftEstimator()
        self._travel = STILL  # since the last scan

    @property
    def counters(self) -> dict[str, int]:
        """Readings taken and dropped."""
        return self._intake.counters

    @property
    def drift(self) -> Drift:
        """The wheels' errors as learnt so far. They are taken out of every step, coasting included."""
        return self._drift.drift

    def add_odometry(self, odometry: Odometry) -> Estimate | None:
        """The pose carried on to this reading by the EKF, or None if the reading adds nothing."""
        step = self._intake.add_odometry(odometry)
        if step is None:
            return None
        self._travel = self._travel.moved(self._corrected(step))
        return self.estimate_at(odometry.t)

    @abstractmethod
    def estimate_at(self, t: float) -> Estimate:
        """The newest pose, with the status that it deserves at time `t`."""

    def _take(self, scan: Scan) -> tuple[Beams | None, Belief]:
        """The beams, or None if the scan is useless, and all the travel since the scan before."""
        beams, step = self._intake.add_scan(scan)
        earlier, last, self._travel = self._travel, self._corrected(step), STILL
        return beams, last if earlier is STILL else earlier.moved(last)

    def _carried(self, belief: Belief) -> Belief:
        """A belief as at the last scan, brought up to the newest odometry."""
        return belief if self._travel is STILL else belief.moved(self._travel)

    def _forget_travel(self) -> None:
        self._travel = STILL

    def _corrected(self, step: Pose) -> Belief:
        return self._motion.uncertain(self._drift.add_step(step))
