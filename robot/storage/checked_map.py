"""Loads a grid for a command or the service, and acts on its likely mistakes."""

from pathlib import Path

from maps.files import read_map
from maps.grid import OccupancyGrid
from maps.images import SizeCheck, check_size
from piloc.errors import InputError
from robot.util.log import warn


def usable_map(
    path: Path, check: SizeCheck = check_size, image: Path | None = None
) -> tuple[OccupancyGrid, list[str]]:
    """The grid and its warnings. One in which no pose could be right is refused."""
    grid, mistakes = read_map(path, check, image)
    if any(mistake.fatal for mistake in mistakes):
        raise InputError(f"{path}: " + ". Also, ".join(mistake.text for mistake in mistakes))
    return grid, [f"{path}: {mistake.text}" for mistake in mistakes]


def load_checked(path: Path) -> OccupancyGrid:
    grid, warnings = usable_map(path)
    for warning in warnings:
        warn(warning)
    return grid
