"""Numbers on the command line."""

import math
from typing import Any

import click

_MAX_RADIANS = 2 * math.tau


def finite(context: click.Context, parameter: click.Parameter, value: Any) -> Any:
    """A callback for parameters, since click's numbers and ranges let NaN through."""
    numbers = value if isinstance(value, tuple) else [value]
    if not all(number is None or math.isfinite(number) for number in numbers):
        raise click.BadParameter("numbers must be finite.")
    return value


def pose_in_radians(context: click.Context, parameter: click.Parameter, value: Any) -> Any:
    """Headings are shown to people in degrees, so they get typed in degrees too."""
    if finite(context, parameter, value) and abs(theta := value[2]) > _MAX_RADIANS:
        radians = math.remainder(math.radians(theta), math.tau)
        raise click.BadParameter(f"THETA is in radians; for {theta:g}°, give {radians:.3f}.")
    return value


initial_option = click.option(
    "--initial",
    type=(float, float, float),
    metavar="X Y THETA",
    callback=pose_in_radians,
    help="The initial pose, in metres and radians. Without it, global localization is used.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, metavar="N", help="The random seed."
)
speed_option = click.option(
    "--speed",
    type=click.FloatRange(min=0.001),
    default=1.0,
    metavar="X",
    callback=finite,
    help="Play at X times real time.",
)
