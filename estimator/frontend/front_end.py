"""Turns scans and odometry into clean beams and the motion between them."""

from __future__ import annotations

import math

from estimator.beams import Beams
from estimator.ekf import STILL, Belief
from estimator.frontend.drift import DriftEstimator
from estimator.frontend.intake import Intake, is_blind
from estimator.frontend.motion_hypotheses import WITH_MAP, NoWheels
from estimator.frontend.mounting import MountingCheck
from estimator.frontend.scan_odometry import KEY_SPACING, Motion, ScanOdometry
from estimator.frontend.self_filter import SelfFilter
from estimator.frontend.timing import TimingLearner
from estimator.geometry import Pose
from estimator.models.odometry_motion import OdometryMotion
from estimator.readings import Odometry, Scan
from estimator.settings import LocalizerSettings

_UNSEEN_SPEED = 0.3  # metres and radians a second that a robot may move by while both sensors are silent


class FrontEnd:
    def __init__(
        self,
        settings: LocalizerSettings,
        key_spacing: tuple[float, float] = KEY_SPACING,
        no_wheels: NoWheels = WITH_MAP,
    ) -> None:
        self.intake, self.drift = Intake(settings.sensor), DriftEstimator()
        self._model, self._self_filter = OdometryMotion(settings.motion), SelfFilter()
        self.scan_odometry = ScanOdometry(self._model, key_spacing, no_wheels)
        self.timing = TimingLearner(settings, self.intake, self.scan_odometry)
        self.mounting = MountingCheck()
        self.wheels: Belief | None = None
        """Their step between the last two scans, or None if they were silent."""
        self.step_by_scans: Pose | None = None
        """The last scan's step, if the wheels were silent."""
        self._travel = STILL  # by the wheels, since the last scan

    def add_odometry(self, odometry: Odometry) -> bool:
        """Returns whether the reading added anything."""
        step = self.intake.add_odometry(odometry)
        if step is not None:
            self._add_travel(step)
        return step is not None

    def add_scan(self, scan: Scan) -> tuple[Beams | None, Motion]:
        """The usable beams, or None if the lidar is blind, and the motion since the scan before."""
        return self._follow(scan, self._take(scan))

    def add_scan_trusting_wheels(self, scan: Scan) -> tuple[Beams | None, Belief]:
        """For a filter that needs no better step. Scans are matched only while the wheels are silent."""
        beams = self._take(scan)
        if self.wheels is None:
            return beams, self._model.uncertain(self._follow(scan, beams)[1].step.pose)
        self.scan_odometry.forget()
        return beams, self.wheels

    def predict(self, belief: Belief, t: float) -> Belief:
        """A belief as at the last scan, brought up to time `t` by the newest odometry."""
        belief = belief if self._travel is STILL else belief.moved(self._travel)
        unknown = _UNSEEN_SPEED * self.intake.silence(t)
        return belief.widened(unknown, min(unknown, math.pi)) if unknown else belief

    def forget_travel(self) -> None:
        self._travel = STILL

    def _add_travel(self, step: Pose) -> None:
        moved = self._model.uncertain(self.drift.add_step(step))
        self._travel = moved if self._travel is STILL else self._travel.moved(moved)

    def _take(self, scan: Scan) -> Beams | None:
        beams, step = self.intake.add_scan(self.timing.corrected(scan))
        self._add_travel(step)
        self.step_by_scans = None
        self.wheels, self._travel = self._travel if self.intake.has_wheels else None, STILL
        return beams

    def _follow(self, scan: Scan, beams: Beams | None) -> tuple[Beams | None, Motion]:
        if beams is not None and self.wheels is not None:
            beams = self._self_filter.apply(beams, self.wheels.pose)
        if beams is not None and is_blind(beams, scan):
            beams = None
        before = self.scan_odometry.latest
        motion = self.scan_odometry.step(beams, self.wheels, self.intake.interval)
        self.timing.add(scan, matched=self.scan_odometry.latest is not before)
        if self.wheels is None:
            self.step_by_scans = motion.step.pose
            self.intake.substitute_motion(motion.step.pose)
        elif beams is not None:
            self.mounting.add(self.wheels.pose, motion.step.pose, scan.mount)
        return beams, motion
