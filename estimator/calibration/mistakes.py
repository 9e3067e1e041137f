"""Which wiring and mounting would explain the motion that the lidar saw.

Four always do so equally well: a robot's mirror image, and the same robot with its back called its front,
give the same readings. Other evidence must decide. Without any, the fewest faulty parts win.
"""

from __future__ import annotations

import cmath
import itertools
import math
from typing import Literal

import numpy as np

from estimator.calibration.model import Model, Wiring
from estimator.calibration.rough import Rough
from estimator.geometry import wrap

Part = Literal["lidar", "wheels"]

MAX_YAW = 0.6
"""Radians of yaw past which the lidar's setting is a mistake, and no longer an inaccuracy."""
_MEASURED = 0.04  # metres within which a position in the settings agrees with the drive
_WIRINGS = [Wiring(*flags) for flags in itertools.product((False, True), repeat=3)]


def explanations(rough: Rough, given: Model) -> list[Model]:
    """Every model that fits, with the fewest parts at fault first, and then the fewest changes."""
    track = given.track or (_track(rough) if rough.crossed else 0.0)
    units = (track / 2, 2 / track) if rough.crossed else (1.0, 1.0)
    scale = None if rough.ahead is None else abs(rough.ahead) / units[0]
    turn_scale = None if rough.turn_gain is None else abs(rough.turn_gain) / units[1]
    sized = given._replace(
        scale=scale or 1.0, turn_scale=turn_scale or _ticks(scale), delay=rough.delay, track=track
    )
    found = []
    for mirror, forwards, leftwards in itertools.product((1, -1), repeat=3):
        if rough.turn_gain is not None and mirror * leftwards * rough.turn_gain < 0:
            continue
        signs = np.diag([forwards, leftwards])[:, :: -1 if rough.crossed else 1]
        wiring = next(wiring for wiring in _WIRINGS if np.allclose(wiring.matrix(2.0), signs))
        model = sized._replace(wiring=wiring, upside_down=given.upside_down ^ (mirror < 0))
        if rough.ahead is None:
            model = model._replace(scale=_ticks(turn_scale))
        else:
            yaw = -cmath.phase(forwards * rough.ahead)
            model = model._replace(yaw=given.yaw + wrap(mirror * yaw - given.yaw))
            if rough.turn_gain is not None:
                place = -1j * rough.swing * cmath.exp(1j * yaw)
                model = model._replace(x=place.real, y=mirror * place.imag)
        found.append(model)
    return sorted(found, key=lambda model: (len(at_fault(model, given)), _changes(model, given)))


def likeliest(models: list[Model], given: Model) -> list[Model]:
    """The best of `explanations`, and any as good that blames the other part. The lidar's comes first."""
    fewest = len(at_fault(models[0], given))
    best: dict[tuple[Part, ...], Model] = {}
    for model in models:
        if len(parts := at_fault(model, given)) == fewest:
            best.setdefault(parts, model)
    return [best[parts] for parts in sorted(best)]


def where_measured(models: list[Model], given: Model) -> list[Model]:
    """Only the one that puts the lidar where the settings do, if the others clearly do not."""
    nearest, *others = sorted(models, key=lambda model: model.place.distance_to(given.place))
    off = nearest.place.distance_to(given.place)
    clear = all(other.place.distance_to(given.place) > off + 1.5 * _MEASURED for other in others)
    return [nearest] if clear and off < _MEASURED else models


def at_fault(model: Model, given: Model) -> tuple[Part, ...]:
    lidar = model.upside_down != given.upside_down or abs(model.yaw - given.yaw) > MAX_YAW
    parts: dict[Part, bool] = {"lidar": lidar, "wheels": any(model.wiring)}
    return tuple(part for part, wrong in parts.items() if wrong)


def miscount(model: Model) -> float:
    """How many times too many ticks a turn was taken to have: 4, 2, a half, a quarter, or else 1."""
    return _ticks(model.scale) if _ticks(model.scale) == _ticks(model.turn_scale, 0.35) else 1.0


def _ticks(scale: float | None, within: float = 0.2) -> float:
    near = (factor for factor in (4, 2, 0.5, 0.25) if abs(math.log((scale or 1) / factor)) < within)
    return next(near, 1.0)


def _changes(model: Model, given: Model) -> int:
    return (
        sum(model.wiring) + (model.upside_down != given.upside_down) + (abs(model.yaw - given.yaw) > MAX_YAW)
    )


def _track(rough: Rough) -> float:
    """With one wheel reversed, the track is what turns metres into radians."""
    by_rolling = [] if rough.ahead is None else [2 * abs(rough.ahead)]
    by_turning = [] if rough.turn_gain is None else [2 / abs(rough.turn_gain)]
    return float(np.exp(np.log(by_rolling + by_turning).mean()))
