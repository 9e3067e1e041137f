"""Each fitted value as a setting: its uncertainty, and what should be written for it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimator.calibration.calibrate import Calibration
from estimator.calibration.mistakes import miscount
from estimator.calibration.model import FITTED, Model
from estimator.calibration.spread import Value
from estimator.geometry import Floats, wrap
from robot.hardware.drivetrain import wheels_of
from robot.hardware.mistakes import computes_odometry, crossed
from robot.settings.sections import Settings

STRAIGHTS = "drive straight for a few metres at a time, towards walls and corners"
TURNS = "turn on the spot a few times each way"
LONGER = "drive for longer, with straights and turns both ways, where there are corners in view"
CHANGES = "start and stop turning briskly, many times"
_STAMPS = "its stamps step back, so the log cannot say; record with `piloc run`"
_PEOPLE = "too few beams ended early; drive among people, and give a --map"
_ALPHAS = "motion.alphas is used in its place; leave that out"

# One drive shows good conditions. The filter must also survive bad ones, and an outdated map.
_MARGIN = 2.0
_MINIMUMS = {
    "drift_per_metre": 0.07,
    "drift_per_turn": 0.03,
    "turn_per_metre": 0.04,
    "turn_per_turn": 0.06,
    "sigma_hit": 0.12,
    "z_short": 0.1,
    "z_max": 0.02,
    "z_rand": 0.3,
}
_MIN_HITS, _MIN_SHORTS, _RATES = 0.3, 0.02, (0.1, 2.0)


@dataclass(frozen=True)
class Finding:
    setting: str
    now: float
    value: float
    sigma: float
    advice: str = ""
    """If the drive could not determine it, what to do about that."""
    write: float | None = None

    @property
    def differs(self) -> bool:
        return not self.advice and abs(self.value - self.now) > 2 * self.sigma


def findings(found: Calibration, settings: Settings) -> list[Finding]:
    wheels = list(_wheels(found, settings) if computes_odometry(settings) else _factors(found, settings))
    # The wheels' errors are correlated, so they are written together or not at all.
    together = any(finding.differs for finding in wheels) or any(found.motion.model.wiring)
    return [
        *(_written(each, each.value) if together else each for each in wheels),
        *(_written(each, each.value) if each.differs else each for each in _lidar(found, settings)),
        *_noise(found, settings),
        *_beams(found, settings),
    ]


def _written(finding: Finding, value: float) -> Finding:
    value = float(f"{value:.5g}") if finding.setting.startswith("wheels") else round(value, 4)
    return finding if finding.advice or value == finding.now else replace(finding, write=value)


def _derived(found: Calibration, formula: Callable[[Model], Floats]) -> list[Value]:
    """Functions of the model, with its uncertainty propagated."""
    model, delta = found.motion.model, 1e-6
    values = formula(model)
    perturbed = [formula(model.with_numbers(model.numbers + way)) for way in delta * np.eye(len(FITTED))]
    slopes = (np.array(perturbed) - values).T / delta
    sigmas = np.sqrt(np.diag(slopes @ found.motion.covariance @ slopes.T))
    return list(map(Value, values.tolist(), sigmas.tolist()))


def _advice_for(found: Calibration, needs: str, uncertain: bool = False) -> str:
    wants = [STRAIGHTS] * ("straights" in needs and not found.straights)
    wants += [TURNS] * ("turns" in needs and not found.turns)
    return ", and ".join(wants) or LONGER * uncertain


def _wheels(found: Calibration, settings: Settings) -> Iterator[Finding]:
    wheels, model = wheels_of(settings.wheels), found.motion.model
    radii = np.array([wheels.left_radius, wheels.right_radius])[:: -1 if model.wiring.swap else 1]

    def sizes(perturbed: Model) -> Floats:
        track = perturbed.scale * wheels.track / perturbed.turn_scale
        gains = perturbed.scale + perturbed.heading_bias * track / 2 * np.array([-1, 1])
        return np.append(radii * gains / miscount(model), track)

    rows = [("left_radius", "straights", 0.01), ("right_radius", "straights", 0.01)]
    rows += [("track", "straights turns", 0.025)]
    for (key, needs, limit), (value, sigma) in zip(rows, _derived(found, sizes), strict=True):
        advice = _advice_for(found, needs, sigma > limit * value)
        yield Finding(f"wheels.{key}", getattr(wheels, key), value, sigma, advice)


def _factors(found: Calibration, settings: Settings) -> Iterator[Finding]:
    """The drive was read with the present factors applied, so the new ones are a product."""
    now, model = settings.odometry, found.motion.model
    present = np.array([[now.scale, 0], [now.heading_bias, now.turn_scale]])

    def factors(perturbed: Model) -> Floats:
        return np.asarray((perturbed._replace(track=0.0).matrix @ present)[[0, 1, 1], [0, 1, 0]])

    odd = not 0.75 < model.turn_scale < 1.33  # on one steady curve, a reversed wheel looks like this
    rows = [("scale", "straights", 0.01), ("turn_scale", "turns", 0.025), ("heading_bias", "straights", 0.02)]
    for (key, needs, limit), (value, sigma) in zip(rows, _derived(found, factors), strict=True):
        advice = _advice_for(found, needs + " straights" * odd, sigma > limit * abs(model.scale * now.scale))
        advice = "fix the reversed wheel, and drive again" if crossed(model) else advice
        yield Finding(f"odometry.{key}", getattr(now, key), value, sigma, advice)


def _lidar(found: Calibration, settings: Settings) -> Iterator[Finding]:
    x, y, yaw, delay = _derived(found, lambda model: np.array([*model.place, model.delay]))
    given = found.given
    for key, (value, sigma) in (("x", x), ("y", y)):
        advice = _advice_for(found, "straights turns", sigma > 0.02)
        yield Finding(f"lidar.{key}", getattr(given, key), value, sigma, advice)
    angle = yaw.value if abs(yaw.value) < 1.1 * math.pi else wrap(yaw.value)
    yield Finding("lidar.yaw", given.yaw, angle, yaw.sigma, _advice_for(found, "straights", yaw.sigma > 0.02))
    advice = CHANGES * (delay.sigma > 0.02) if found.well_timed else _STAMPS
    yield Finding("lidar.delay", settings.lidar.delay or 0.0, *delay, advice)


def _noise(found: Calibration, settings: Settings) -> Iterator[Finding]:
    for key, (value, sigma) in found.motion.noise.items():
        uncertain = sigma > max(value / 2, _MINIMUMS[key])
        advice = _advice_for(found, "turns" if key.endswith("turn") else "straights", uncertain)
        advice = _ALPHAS if settings.motion.alphas else advice
        finding = Finding(f"motion.{key}", getattr(settings.motion, key), value, sigma, advice)
        yield _written(finding, round(max(_MARGIN * value, _MINIMUMS[key]), 3))


def _beams(found: Calibration, settings: Settings) -> Iterator[Finding]:
    fitted = {key: value for key, (value, _) in found.beams.items()}
    safe = {key: max(value, _MINIMUMS.get(key, 0.0)) for key, value in fitted.items()}
    safe["sigma_hit"] = max(_MARGIN * fitted["sigma_hit"], _MINIMUMS["sigma_hit"])
    safe["z_hit"] = max(1 - safe["z_short"] - safe["z_max"] - safe["z_rand"], _MIN_HITS)
    safe["lambda_short"] = min(max(fitted["lambda_short"], _RATES[0]), _RATES[1])
    for key, (value, sigma) in found.beams.items():
        uncertain = key == "lambda_short" and (fitted["z_short"] < _MIN_SHORTS or sigma > value / 2)
        finding = Finding(f"sensor.{key}", getattr(settings.sensor, key), value, sigma, _PEOPLE * uncertain)
        yield _written(finding, round(safe[key], 3))
