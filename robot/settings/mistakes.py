"""Settings that are within their bounds, and still too large to be metres on a small robot."""

from collections.abc import Iterator
from operator import attrgetter

from maps.support.plausible import smaller_unit
from robot.settings.sections import Settings

_SUSPECT = {"lidar.x": 4, "lidar.y": 2, "wheels.track": 2.5, "sensor.min_range": 5, "sensor.sigma_hit": 2}


def settings_mistakes(settings: Settings) -> Iterator[str]:
    for name, least in _SUSPECT.items():
        if abs(value := attrgetter(name)(settings) or 0.0) >= least:
            yield f"{name} is {value:g} m; {smaller_unit(value, 0.1)}"
