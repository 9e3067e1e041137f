"""Maps on disk, in the form that ROS's map_server and Nav2 use: a YAML file and an image."""

from __future__ import annotations

import os
from pathlib import Path

from maps.description import find_image, read_description
from maps.grid import OccupancyGrid
from maps.images import SizeCheck, check_size, is_image, read_cells
from maps.saving import GRID_SUFFIXES, locked, saving_map
from maps.support.text import PathLike, open_input
from piloc.errors import InputError


def load_map(path: PathLike) -> OccupancyGrid:
    """The map that the YAML file at `path` describes."""
    return read_map(Path(path), check_size)


def read_map(path: Path, check: SizeCheck) -> OccupancyGrid:
    """`check` may refuse the image by its width and height, before it is decoded."""
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for some names)
        with open_input(path) as file:
            if is_image(file.read(16)):
                raise InputError(f"{path}: this is an image; give the map's YAML file, which names it")
    with locked(path.parent):
        description = read_description(path)
        cells = read_cells(find_image(path, description.image), description.classify, check)
    return OccupancyGrid(cells, description.resolution, description.origin)


def image_of(path: PathLike) -> Path:
    """The image that belongs to a map's YAML file."""
    return find_image(Path(path), read_description(path).image)


def save_map(grid: OccupancyGrid, stem: PathLike, *, overwrite: bool = False) -> Path:
    """Writes STEM.yaml and STEM.pgm, and returns the first. An interruption leaves a whole map."""
    name = os.fspath(stem).removesuffix(".yaml").removesuffix(".pgm")
    if name.rpartition(os.sep)[2] in ("", ".", ".."):
        raise InputError(f"{stem}: this is a folder; add a name for the map, such as {Path(name, 'home')}")
    with saving_map(name, GRID_SUFFIXES, overwrite=overwrite, keep="nothing") as files:
        files.add_grid(grid)
    return Path(f"{name}.yaml")
