"""A first estimate of the lidar's motion from the wheels'. It assumes nothing about their wiring."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimator.calibration.correction import arc_of
from estimator.calibration.drive import Drive
from estimator.frontend.front_end import FrontEnd
from estimator.geometry import Floats
from estimator.readings import Mount
from estimator.settings import LocalizerSettings
from piloc.errors import InputError

LONGEST_DELAY = 0.5
_WINDOW = 4  # scans
_PLENTY = 20.0  # metres and radians, after which the rest of the drive would add nothing here
_TURNING, _ROLLING = 0.06, 0.03  # rad and m in a window that are more than wobble
_ENOUGH_TURN, _ENOUGH_TRAVEL = 1.5, 1.0
_ERROR = 0.03  # m or rad in a window
_CLEARLY_BETTER = 0.6
_WORST_MISFIT = 0.45  # of that with no odometry at all


class Rough(NamedTuple):
    crossed: bool
    """Whether the wheels report rolling as turning and turning as rolling. If so, all below is for that."""
    turn_gain: float | None
    """Radians that the lidar turns for each reported. None if the drive has too few turns."""
    ahead: complex | None
    """How the lidar moves, in its own frame, for each metre reported. None if it has too few straights."""
    swing: complex
    """How it moves for each radian that it turns."""
    delay: float


class _Line(NamedTuple):
    misfit: float
    rough: Rough


def rough_fit(drive: Drive, settings: LocalizerSettings, progress: Callable[[float], None]) -> Rough:
    stamps, moves = _lidar_moves(drive, settings, progress)
    shift, turn = moves[:, 0] + 1j * moves[:, 1], moves[:, 2]
    turns = abs(turn[abs(turn) > _TURNING]).sum() > _ENOUGH_TURN
    # A lidar off the axle goes round in a spin, and one steady curve looks just the same.
    rolled = abs(shift - turn * _regress(turn[:, None], shift)[0][0]) if turns else abs(shift)
    straights = rolled[rolled > _ROLLING].sum() > _ENOUGH_TRAVEL
    if not (turns or straights):
        raise InputError(
            "the lidar sees almost no motion, though the wheels report some; drive for a minute or two on "
            "the floor, with straights and turns both ways, where there are corners in view"
        )

    def line(crossed: bool, delay: float) -> _Line:
        roll, spin = np.diff(drive.travel_at(stamps - delay), axis=0).T[:: -1 if crossed else 1]
        (gain,), turn_left = _regress(spin[:, None], turn)
        (ahead, swing), shift_left = _regress(np.column_stack([roll, turn * turns]), shift)
        rough = Rough(crossed, gain if turns else None, ahead if straights else None, swing, delay)
        return _Line(_misfit(turn_left, shift_left), rough)

    delays = np.linspace(-LONGEST_DELAY, LONGEST_DELAY, 21).tolist() if drive.well_timed else [0.0]
    plain, crossed = (_best([line(way, delay) for delay in delays]) for way in (False, True))
    best = crossed if crossed.misfit < _CLEARLY_BETTER * plain.misfit else plain
    if best.misfit > _WORST_MISFIT * _misfit(turn, shift):
        raise InputError(
            "the odometry does not follow the lidar's motion, however the wheels are taken to be wired; "
            "drive for a few minutes where there are corners in view, not along a bare corridor, and if you "
            "did, check both encoders' wires and pins"
        )
    return best.rough


def _best(lines: list[_Line]) -> _Line:
    """A steady drive fits any delay, and should be left with none."""
    return min(lines, key=lambda line: line.misfit * (1 + abs(line.rough.delay)))


def _lidar_moves(
    drive: Drive, settings: LocalizerSettings, progress: Callable[[float], None]
) -> tuple[Floats, Floats]:
    """The stamps between windows, and how far the lidar went ahead, left and round in each."""
    front_end = FrontEnd(settings)
    mount = Mount(upside_down=drive.scans[0].mount.upside_down)
    steps, gone = [], np.zeros(2)
    for done, scan in enumerate(drive.scans):
        # Stamps that step back would spoil the guess that each step is like the last.
        t = scan.t if drive.well_timed else 0.1 * done
        step = front_end.add_scan(replace(scan, t=t, mount=mount))[1].step.pose
        steps.append((*arc_of(step), step.theta))
        gone += np.hypot(step.x, step.y), abs(step.theta) * (abs(step.theta) > _TURNING / _WINDOW)
        progress(max(done / len(drive.scans), gone.min() / _PLENTY))
        if gone.min() > _PLENTY:
            break
    stamps = np.array([scan.t for scan in drive.scans[: len(steps) : _WINDOW]])
    return stamps, np.diff(np.cumsum(steps, axis=0)[::_WINDOW], axis=0)


def _regress(causes: Floats, effects: Floats) -> tuple[list[float], Floats]:
    """Gains and residuals, with slips and bad matches down-weighted. Effects may be complex."""
    weights = 1 / (1 + np.square(causes / (3 * causes.std(0) + 1e-9)).sum(1))
    for _ in range(12):
        weighted = causes.T * weights
        gains = np.linalg.solve(weighted @ causes + 1e-9 * np.eye(causes.shape[1]), weighted @ effects)
        left = effects - causes @ gains
        weights = 1 / (1 + np.square(abs(left) / _ERROR))
    return gains.tolist(), left


def _misfit(turns: Floats, shifts: Floats) -> float:
    return float(np.log1p((np.square(turns) + np.square(abs(shifts))) / _ERROR**2).mean())
