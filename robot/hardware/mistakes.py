"""Describes each common mistake, with the settings that fix it."""

import math
from dataclasses import dataclass, field

from estimator.calibration.correction import OdometrySettings
from estimator.calibration.mistakes import MAX_YAW, miscount
from estimator.calibration.model import Model, Wiring
from estimator.geometry import wrap
from robot.settings.sections import Settings

Changes = dict[str, float | bool]

AT_SOURCE = "fix that in the program that computes the odometry; no setting here can"
_WIRING = {
    Wiring(True, False, False): "the wheels are swapped",
    Wiring(False, True, False): "the left wheel is reversed",
    Wiring(False, False, True): "the right wheel is reversed",
    Wiring(False, True, True): "both wheels are reversed",
    Wiring(True, True, False): "the wheels are swapped, and the true left one is reversed",
    Wiring(True, False, True): "the wheels are swapped, and the true right one is reversed",
    Wiring(True, True, True): "the wheels are swapped and both reversed, as if the back were the front",
}
_TICKS = {
    4: "the tick count is four times too high",
    2: "the tick count is twice too high, or the radius half what it should be",
    0.5: "the tick count is half what it should be, or the radius is a diameter",
    0.25: "the tick count is a quarter of what it should be",
}


@dataclass(frozen=True)
class Mistake:
    what: str
    cure: Changes = field(default_factory=dict)
    """The settings that fix it, if any. The name is a key of `piloc calibrate --json`."""


def computes_odometry(settings: Settings) -> bool:
    """Whether [wheels] alone defines the odometry, so that the result can be given as those settings."""
    return settings.wheels.source not in ("none", "socket") and settings.odometry == OdometrySettings()


def crossed(model: Model) -> bool:
    return model.wiring.reverse_left != model.wiring.reverse_right


def assembly_mistakes(model: Model, given: Model, settings: Settings) -> list[Mistake]:
    """The mistakes of mounting and wiring."""
    found = []
    if model.upside_down != given.upside_down:
        found.append(Mistake("the scan is mirrored", {"lidar.upside_down": model.upside_down}))
    if abs(turn := model.yaw - given.yaw) > MAX_YAW:
        backwards = abs(turn) > math.pi - MAX_YAW
        how = "faces backwards" if backwards else f"is turned {math.degrees(turn):+.0f}° from its setting"
        found.append(Mistake(f"the lidar {how}", {"lidar.yaw": round(wrap(model.yaw), 3)}))
    if any(model.wiring):
        found.append(Mistake(_WIRING[model.wiring], _rewired(model, settings)))
    return found


def tick_mistakes(model: Model, settings: Settings) -> list[Mistake]:
    if (factor := miscount(model)) == 1:
        return []
    if computes_odometry(settings):
        ticks = settings.wheels.ticks_per_turn or 0.0
        return [Mistake(_TICKS[factor], {"wheels.ticks_per_turn": ticks / factor})]
    return [Mistake(_TICKS[factor], _rescaled(model, settings))]


def _rewired(model: Model, settings: Settings) -> Changes:
    if not computes_odometry(settings):
        return _rescaled(model, settings)
    wheels, (swap, left, right) = settings.wheels, model.wiring
    # A reversal belongs to an encoder, and so moves to the other side with it.
    was_left, was_right = (wheels.reverse_left, wheels.reverse_right)[:: -1 if swap else 1]
    wanted = {"swap": wheels.swap ^ swap, "reverse_left": was_left ^ left, "reverse_right": was_right ^ right}
    return {f"wheels.{key}": value for key, value in wanted.items() if value != getattr(wheels, key)}


def _rescaled(model: Model, settings: Settings) -> Changes:
    if crossed(model):
        return {}
    ahead, round_ = (miscount(model) * model.wiring.matrix(2.0).diagonal()).round(2).tolist()
    factors = {"scale": ahead, "turn_scale": round_, "heading_bias": round_}
    now = {key: getattr(settings.odometry, key) for key in factors}
    return {f"odometry.{key}": by * now[key] for key, by in factors.items() if by * now[key] != now[key]}
