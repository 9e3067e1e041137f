"""What calibration finds about a robot, and the path that its odometry gives once that is known."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimator.beams import Beams
from estimator.calibration.drive import Drive
from estimator.geometry import Floats, Pose, between
from estimator.readings import Mount, Scan
from estimator.settings import SensorSettings


class Wiring(NamedTuple):
    """What must be done to the two wheels' reported travel: first any swap, then the reversals."""

    swap: bool = False
    reverse_left: bool = False
    reverse_right: bool = False

    def matrix(self, track: float) -> Floats:
        """The same, done to metres rolled and radians turned. Only one reversed wheel needs the track."""
        to_rims = np.array([[1, -track / 2], [1, track / 2]])
        signs = np.where([[self.reverse_left], [self.reverse_right]], -1, 1)
        return np.asarray(np.linalg.solve(to_rims, signs * (to_rims[::-1] if self.swap else to_rims)), float)


class Model(NamedTuple):
    """The first seven are fitted. The factors mean what `OdometrySettings`' do, after any rewiring."""

    scale: float = 1.0
    turn_scale: float = 1.0
    heading_bias: float = 0.0
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    delay: float = 0.0
    upside_down: bool = False
    wiring: Wiring = Wiring()
    track: float = 0.0
    """The wheel separation that the odometry used, or zero if that is not known."""

    @property
    def numbers(self) -> Floats:
        return np.array(self[: len(FITTED)])

    def with_numbers(self, numbers: Floats) -> Model:
        return self._replace(**dict(zip(FITTED, numbers.tolist(), strict=True)))

    @property
    def place(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)

    @property
    def matrix(self) -> Floats:
        """From reported to true metres and radians."""
        # Unequal wheels creep along as they spin.
        creep = self.heading_bias * self.scale * self.track**2 / (4 * self.turn_scale)
        sizes = np.array([[self.scale, creep], [self.heading_bias, self.turn_scale]])
        return np.asarray(sizes @ self.wiring.matrix(self.track or 1.0))


FITTED = Model._fields[:7]


class CorrectedDrive:
    """A drive's odometry and scans, as a model corrects them."""

    def __init__(self, drive: Drive, model: Model) -> None:
        self._drive, self._model = drive, model
        self._travel = drive.travel @ model.matrix.T
        rolled, turned = np.diff(self._travel, axis=0).T
        heading = self._travel[:, 1]
        chords = rolled * np.sinc(turned / (2 * np.pi)) * np.exp(1j * (heading[:-1] + turned / 2))
        places = np.concatenate([[0], chords.cumsum()])
        self._columns = places.real.copy(), places.imag.copy(), heading.copy()

    def at(self, stamps: Floats) -> Floats:
        """The base's pose at these lidar stamps, allowing for the delay."""
        times = stamps - self._model.delay
        return np.stack([np.interp(times, self._drive.times, column) for column in self._columns], -1)

    def mounted(self, scan: Scan) -> Scan:
        return replace(scan, mount=Mount(*self._model.place, self._model.upside_down))

    def beams(self, scan: Scan, sensor: SensorSettings) -> Beams:
        def path(offsets: Floats) -> Floats:
            return between(self.at(np.array(scan.t)), self.at(scan.t + offsets))

        return Beams(self.mounted(scan), sensor.min_range, sensor.max_range, path)
