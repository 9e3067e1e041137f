"""Each fitted value as a setting: how sure it is, and what should be written for it."""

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
from robot.settings.sections import Settings
from robot.tools.calibration.mistakes import crossed, reckons_itself

STRAIGHTS = "drive straight for a few metres at a time, towards walls and corners"
TURNS = "turn on the spot a few times each way"
LONGER = "drive for longer, with straights and turns both ways, where there are corners in view"
CHANGES = "start and stop turning briskly, many times"
_STAMPS = "its stamps step back, so the log cannot say; record with `piloc run`"
_PEOPLE = "too few beams ended early; drive among people, and give a --map"
_ALPHAS = "motion.alphas is used in its place; leave that out"

# A drive shows a good day on one floor, and the filter must outlast a bad one, and a map that ages.
_MARGIN = 2.0
_FLOORS = {
    "drift_per_metre": 0.07,
    "drift_per_turn": 0.03,
    "turn_per_metre": 0.04,
    "turn_per_turn": 0.06,
    "sigma_hit": 0.12,
    "z_short": 0.1,
    "z_max": 0.02,
    "z_rand": 0.3,
}
_LEAST_HITS, _LEAST_SHORTS, _RATES = 0.3, 0.02, (0.1, 2.0)


@dataclass(frozen=True)
class Finding:
    setting: str
    now: float
    value: float
    sigma: float
    lacks: str = ""
    """If the drive could not determine it, what to do about that."""
    write: float | None = None

    @property
    def differs(self) -> bool:
        return not self.lacks and abs(self.value - self.now) > 2 * self.sigma


def findings(found: Calibration, settings: Settings) -> list[Finding]:
    wheels = list(_wheels(found, settings) if reckons_itself(settings) else _factors(found, settings))
    # The wheels' errors are bound up with each other, so they are written together or not at all.
    together = any(finding.differs for finding in wheels) or any(found.motion.model.wiring)
    return [
        *(_written(each, each.value) if together else each for each in wheels),
        *(_written(each, each.value) if each.differs else each for each in _lidar(found, settings)),
        *_noise(found, settings),
        *_beams(found, settings),
    ]


def _written(finding: Finding, value: float) -> Finding:
    value = float(f"{value:.5g}") if finding.setting.startswith("wheels") else round(value, 4)
    return finding if finding.lacks or value == finding.now else replace(finding, write=value)


def _derived(found: Calibration, formula: Callable[[Model], Floats]) -> list[Value]:
    """Functions of the model, with its uncertainty carried through them."""
    model, nudge = found.motion.model, 1e-6
    values = formula(model)
    nudged = [formula(model.with_numbers(model.numbers + way)) for way in nudge * np.eye(len(FITTED))]
    slopes = (np.array(nudged) - values).T / nudge
    sigmas = np.sqrt(np.diag(slopes @ found.motion.covariance @ slopes.T))
    return list(map(Value, values.tolist(), sigmas.tolist()))


def _lacks(found: Calibration, needs: str, vague: bool = False) -> str:
    wants = [STRAIGHTS] * ("straights" in needs and not found.straights)
    wants += [TURNS] * ("turns" in needs and not found.turns)
    return ", and ".join(wants) or LONGER * vague


def _wheels(found: Calibration, settings: Settings) -> Iterator[Finding]:
    wheels, model = wheels_of(settings.wheels), found.motion.model
    radii = np.array([wheels.left_radius, wheels.right_radius])[:: -1 if model.wiring.swap else 1]

    def sizes(nudged: Model) -> Floats:
        track = nudged.scale * wheels.track / nudged.turn_scale
        gains = nudged.scale + nudged.heading_bias * track / 2 * np.array([-1, 1])
        return np.append(radii * gains / miscount(model), track)

    rows = [("left_radius", "straights", 0.01), ("right_radius", "straights", 0.01)]
    rows += [("track", "straights turns", 0.025)]
    for (key, needs, limit), (value, sigma) in zip(rows, _derived(found, sizes), strict=True):
        lacks = _lacks(found, needs, sigma > limit * value)
        yield Finding(f"wheels.{key}", getattr(wheels, key), value, sigma, lacks)


def _factors(found: Calibration, settings: Settings) -> Iterator[Finding]:
    """The drive was read with the present factors applied, so the new ones are a product."""
    now, model = settings.odometry, found.motion.model
    present = np.array([[now.scale, 0], [now.heading_bias, now.turn_scale]])

    def factors(nudged: Model) -> Floats:
        return np.asarray((nudged._replace(track=0.0).matrix @ present)[[0, 1, 1], [0, 1, 0]])

    odd = not 0.75 < model.turn_scale < 1.33  # on one steady curve, a reversed wheel looks like this
    rows = [("scale", "straights", 0.01), ("turn_scale", "turns", 0.025), ("heading_bias", "straights", 0.02)]
    for (key, needs, limit), (value, sigma) in zip(rows, _derived(found, factors), strict=True):
        lacks = _lacks(found, needs + " straights" * odd, sigma > limit * abs(model.scale * now.scale))
        lacks = "mend the reversed wheel, and drive again" if crossed(model) else lacks
        yield Finding(f"odometry.{key}", getattr(now, key), value, sigma, lacks)


def _lidar(found: Calibration, settings: Settings) -> Iterator[Finding]:
    x, y, yaw, delay = _derived(found, lambda model: np.array([*model.place, model.delay]))
    given = found.given
    for key, (value, sigma) in (("x", x), ("y", y)):
        lacks = _lacks(found, "straights turns", sigma > 0.02)
        yield Finding(f"lidar.{key}", getattr(given, key), value, sigma, lacks)
    angle = yaw.value if abs(yaw.value) < 1.1 * math.pi else wrap(yaw.value)
    yield Finding("lidar.yaw", given.yaw, angle, yaw.sigma, _lacks(found, "straights", yaw.sigma > 0.02))
    lacks = CHANGES * (delay.sigma > 0.02) if found.well_timed else _STAMPS
    yield Finding("lidar.delay", settings.lidar.delay, *delay, lacks)


def _noise(found: Calibration, settings: Settings) -> Iterator[Finding]:
    for key, (value, sigma) in found.motion.noise.items():
        vague = sigma > max(value / 2, _FLOORS[key])
        lacks = _lacks(found, "turns" if key.endswith("turn") else "straights", vague)
        lacks = _ALPHAS if settings.motion.alphas else lacks
        finding = Finding(f"motion.{key}", getattr(settings.motion, key), value, sigma, lacks)
        yield _written(finding, round(max(_MARGIN * value, _FLOORS[key]), 3))


def _beams(found: Calibration, settings: Settings) -> Iterator[Finding]:
    fitted = {key: value for key, (value, _) in found.beams.items()}
    safe = {key: max(value, _FLOORS.get(key, 0.0)) for key, value in fitted.items()}
    safe["sigma_hit"] = max(_MARGIN * fitted["sigma_hit"], _FLOORS["sigma_hit"])
    safe["z_hit"] = max(1 - safe["z_short"] - safe["z_max"] - safe["z_rand"], _LEAST_HITS)
    safe["lambda_short"] = min(max(fitted["lambda_short"], _RATES[0]), _RATES[1])
    for key, (value, sigma) in found.beams.items():
        vague = key == "lambda_short" and (fitted["z_short"] < _LEAST_SHORTS or sigma > value / 2)
        finding = Finding(f"sensor.{key}", getattr(settings.sensor, key), value, sigma, _PEOPLE * vague)
        yield _written(finding, round(safe[key], 3))
