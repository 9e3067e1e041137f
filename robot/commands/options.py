"""Options that several commands share."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from maps.errors import InputError
from robot.settings import Settings

FILE = click.Path(path_type=Path, readable=False)
"""Whoever opens the file checks it, and says more than click would."""


def finite(context: click.Context, parameter: click.Parameter, value: Any) -> Any:
    """A callback for options, since click's numbers and ranges let NaN through."""
    numbers = value if isinstance(value, tuple) else [value]
    if not all(number is None or math.isfinite(number) for number in numbers):
        raise click.BadParameter("numbers must be finite.")
    return value


def settings_options(function: Callable[..., None]) -> Callable[..., None]:
    """Adds `--config` and `--set`, and passes `settings` in their place."""

    @click.option("--config", type=FILE, metavar="FILE", help="A TOML settings file.")
    @click.option(
        "--set", "overrides", multiple=True, metavar="SECTION.KEY=VALUE", help="Change one setting."
    )
    @functools.wraps(function)
    def with_settings(*, config: Path | None, overrides: tuple[str, ...], **options: Any) -> None:
        settings = Settings()
        if config or overrides:
            from robot.settings_file import load_settings

            settings = load_settings(config, overrides)
        click.get_current_context().meta["config"] = config
        function(settings=settings, **options)

    return with_settings


map_option = click.option("--map", "map_file", type=FILE, metavar="MAP", help="A map_server YAML file.")
initial_option = click.option(
    "--initial",
    type=(float, float, float),
    metavar="X Y THETA",
    callback=finite,
    help="Where the robot starts, in metres and radians. Without it, the robot finds itself.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, metavar="N", help="Seeds all chance."
)
speed_option = click.option(
    "--speed",
    type=click.FloatRange(min=0.001),
    default=1.0,
    metavar="X",
    callback=finite,
    help="Play at X times real time.",
)


def chosen_map(map_file: Path | None, settings: Settings) -> Path:
    if map_file:
        return map_file
    if settings.map.file:
        return Path(settings.map.file)
    raise InputError("there is no map to localize in; give --map MAP.yaml, or set map.file")
