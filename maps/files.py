"""Maps on disk, in the form that ROS's map_server and Nav2 use: a YAML file and an image."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from maps.description import UNKNOWN_GREY, Description, find_image, read_description
from maps.grid import FREE, OccupancyGrid
from maps.images import Cells, SizeCheck, check_size, is_image, read_cells
from maps.mistakes import Mistake, mistakes_in
from maps.saving import GRID_SUFFIXES, locked, saving_map
from maps.support.text import PathLike, open_input
from piloc.errors import InputError

_SMEARED = 1  # marks a cell while the image is read
_SMEAR, _MANY_SMEARS = 10, 0.08  # grey levels; and a share, which blurred public maps stay under half of


def load_map(path: PathLike) -> OccupancyGrid:
    """The map that the YAML file at `path` describes."""
    return read_map(Path(path))[0]


def read_map(
    path: Path, check: SizeCheck = check_size, image: Path | None = None
) -> tuple[OccupancyGrid, list[Mistake]]:
    """With its likely mistakes. `check` may refuse the image by its size. An `image` replaces the YAML's."""
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for some names)
        with open_input(path) as file:
            if is_image(file.read(16)):
                raise InputError(f"{path}: this is an image; give the map's YAML file, which names it")
    with locked(path.parent):
        description = read_description(path)
        cells = read_cells(
            image or find_image(path, description.image), partial(_classify, description), check
        )
    smeared = _clear_smears(cells)
    grid = OccupancyGrid(cells, description.resolution, description.origin)
    mistakes = list(mistakes_in(grid, description.negate))
    if smeared > _MANY_SMEARS:
        cause = f"{smeared:.0%} of its free cells are nearly the grey of unknown space, as JPEG smears it"
        mistakes.append(Mistake(f"{cause}; use the original image, or write free_thresh: 0.1"))
    return grid, mistakes


def _classify(description: Description, grey: NDArray[np.float64]) -> Cells:
    cells = description.classify(grey)
    if description.mode == "trinary" and not description.negate:
        cells[(cells == FREE) & (abs(grey - UNKNOWN_GREY) <= _SMEAR)] = _SMEARED
    return cells


def _clear_smears(cells: Cells) -> float:
    """Makes them free, as map_server does. Returns their share of the free cells."""
    smeared = free = 0
    for strip in np.array_split(cells, 1 + cells.size // (1 << 18)):
        marked = strip == _SMEARED
        strip[marked] = FREE
        smeared += int(np.count_nonzero(marked))
        free += int(np.count_nonzero(strip == FREE))
    return smeared / max(free, 1)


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
