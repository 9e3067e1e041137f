"""Runs the stages of calibration on one drive."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from estimator.calibration.beam_fit import fit_beams
from estimator.calibration.drive import Drive
from estimator.calibration.mistakes import Part, at_fault, explanations, likeliest, where_measured
from estimator.calibration.model import CorrectedDrive, Model
from estimator.calibration.motion_fit import MotionFit, fit_motion
from estimator.calibration.rough import rough_fit
from estimator.calibration.spread import Value
from estimator.calibration.stretches import fit_to_map, fixes_from_map, fixes_from_scans
from estimator.settings import LocalizerSettings
from maps.grid import OccupancyGrid

_FOUND = 0.5  # a share of the drive tracked, or a fit to the map, under which the map is of no use
_CLEARLY_WORSE = 0.8
_MAX_VIEWS = 600


@dataclass(frozen=True)
class Calibration:
    given: Model
    """What the readings and the settings claimed."""
    motion: MotionFit
    beams: dict[str, Value]
    other: Model | None
    """A rough model that explains the drive as well, and blames the other part."""
    evidence: str
    """What ruled out such an alternative, if anything did: "map", "mounting" or "blame"."""
    turns: bool
    straights: bool
    """Whether the drive had enough of each."""
    well_timed: bool
    in_map: bool
    """Whether the beams were compared with the given map, and not with the drive's own."""


def calibrate(
    drive: Drive,
    settings: LocalizerSettings,
    *,
    track: float = 0.0,
    delay: float = 0.0,
    grid: OccupancyGrid | None = None,
    blame: Part | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Calibration:
    """`track` is the wheel separation that the odometry used, if known. `delay` is the current setting."""

    def stage(start: float, end: float) -> Callable[[float], None]:
        return lambda share: progress(start + (end - start) * min(share, 1.0))

    x, y, yaw, upside_down = drive.scans[0].mount
    given = Model(x=x, y=y, yaw=yaw, delay=delay, upside_down=upside_down, track=track)
    rough = rough_fit(drive, settings, stage(0, 0.2))
    turns, straights = rough.turn_gain is not None, rough.ahead is not None
    models = explanations(rough if drive.well_timed else rough._replace(delay=delay), given)
    upright = _upright_in(grid, models, given, drive, settings) if grid else None
    (model, *others), evidence = _narrowed(models, given, upright, blame)

    held = set() if drive.well_timed else {"delay"}
    held |= set() if turns else {"turn_scale", "x", "y"}
    held |= set() if straights else {"scale", "heading_bias", "yaw"}
    first = fit_motion(drive, fixes_from_scans(drive, model, settings, stage(0.2, 0.5)), model, held).model
    # The second round has the first's model to guess and de-skew by.
    fixes = fixes_from_scans(drive, first, settings, stage(0.5, 0.8))
    motion = fit_motion(drive, fixes, first, held)

    tracked = fixes_from_map(drive, first, settings, grid, stage(0.8, 1)) if grid else []
    in_map = len(tracked) > _FOUND * len(drive.scans)
    chosen = tracked[:: math.ceil(len(tracked) / _MAX_VIEWS)] if in_map else fixes[:_MAX_VIEWS]
    corrected = CorrectedDrive(drive, first)
    views = [(fix.pose, corrected.beams(fix.scan, settings.sensor)) for fix in chosen]
    beams = fit_beams(views, grid if in_map else None)
    other = others[0] if others else None
    return Calibration(given, motion, beams, other, evidence, turns, straights, drive.well_timed, in_map)


def _upright_in(
    grid: OccupancyGrid, models: list[Model], given: Model, drive: Drive, settings: LocalizerSettings
) -> bool | None:
    """Whether the map says that the scans are the right way round as set. None if it cannot tell."""

    def fit(as_set: bool) -> float:
        model = next(model for model in models if (model.upside_down == given.upside_down) == as_set)
        return fit_to_map(drive, model, settings, grid)

    as_set = fit(True)
    if as_set > _FOUND and not at_fault(models[0], given):
        return True
    worse, better = sorted([as_set, fit(False)])
    return as_set == better if better > _FOUND and worse < _CLEARLY_WORSE * better else None


def _narrowed(
    models: list[Model], given: Model, upright: bool | None, blame: Part | None
) -> tuple[list[Model], str]:
    best, evidence = likeliest(models, given), ""
    if upright is not None:
        models = [model for model in models if (model.upside_down == given.upside_down) == upright]
        if (fitting := likeliest(models, given)) != best:
            best, evidence = fitting, "map"
    if len(best) > 1 and blame:
        return [model for model in best if blame in at_fault(model, given)], "blame"
    if len(best) > 1 and len(measured := where_measured(best, given)) == 1:
        return measured, "mounting"
    return best, evidence
