"""Options that several commands share."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from msgspec.structs import replace

from piloc.address import HostPort
from piloc.errors import InputError
from robot.settings.mistakes import settings_mistakes
from robot.settings.sections import Settings
from robot.util.log import say, warn

INSTALLED = Path("/etc/piloc/piloc.toml")
FILE = click.Path(path_type=Path, readable=False)
"""Not checked here: the code that opens the file gives a better error than click would."""


def robot_options(function: Callable[..., None]) -> Callable[..., None]:
    """As `settings_options`, for a command about this robot: with no file, it takes the installed one."""
    return settings_options(function, installed=True)


def settings_options(function: Callable[..., None], installed: bool = False) -> Callable[..., None]:
    """Adds `--config` and `--set`, and passes `settings` in their place."""

    @click.option("--config", type=FILE, metavar="FILE", help="A TOML settings file.")
    @click.option(
        "--set", "overrides", multiple=True, metavar="SECTION.KEY=VALUE", help="Change one setting."
    )
    @functools.wraps(function)
    def with_settings(*, config: Path | None, overrides: tuple[str, ...], **options: Any) -> None:
        if installed and not config and not options.get("log_file") and os.path.lexists(INSTALLED):
            say(f"Using {(config := INSTALLED)}")
        settings = Settings()
        if config or overrides:
            from robot.settings.load import load_settings

            settings = load_settings(config, overrides)
        for mistake in settings_mistakes(settings):
            warn(mistake)
        click.get_current_context().meta["config"] = config
        function(settings=settings, **options)

    return with_settings


def config_file() -> Path | None:
    """What `--config` named, for a command that has `settings_options`."""
    config: Path | None = click.get_current_context().meta["config"]
    return config


map_option = click.option(
    "--map", "map_file", type=FILE, metavar="MAP", help="A map_server YAML file, or a CSV file of landmarks."
)
grid_option = click.option("--map", "map_file", type=FILE, metavar="MAP", help="A map_server YAML file.")
poses_out_option = click.option(
    "--out",
    type=FILE,
    required=True,
    metavar="FILE",
    callback=lambda _context, _parameter, path: Path("/dev/stdout") if str(path) == "-" else path,
    help="CSV, or TUM if the name ends .tum. - is standard output.",
)


def chosen_map(map_file: Path | None, settings: Settings) -> Path:
    if map_file:
        return map_file
    if settings.map.file:
        return Path(settings.map.file)
    example = "MAP.yaml" if settings.landmarks.method == "grid" else "POSTS.csv"
    raise InputError(f"there is no map to localize in; give --map {example}, or set map.file")


listen_option = click.option(
    "--listen", metavar="HOST:PORT", help="Also serve TCP there. A bare PORT is on the loopback."
)


def with_listen(settings: Settings, listen: str | None) -> Settings:
    if listen is None:
        return settings
    return replace(settings, socket=replace(settings.socket, listen=str(HostPort.parse(listen))))
