"""Maps on disk, in the form that ROS's map_server and Nav2 use: a YAML file and an image."""

from __future__ import annotations

import glob
import os
from pathlib import Path, PureWindowsPath

from maps.description import Description, read_description
from maps.grid import OccupancyGrid
from maps.images import check_size, is_image, read_cells, write_pgm
from maps.support.atomic import atomic_write
from maps.support.text import PathLike, open_input, quoted
from piloc.errors import InputError


def load_map(path: PathLike) -> OccupancyGrid:
    """The map that the YAML file at `path` describes."""
    path = Path(path)
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for some names)
        with open_input(path) as file:
            if is_image(file.read(16)):
                raise InputError(f"{path}: this is an image; give the map's YAML file, which names it")
    description = read_description(path)
    cells = read_cells(_find_image(path, description.image), description.classify)
    return OccupancyGrid(cells, description.resolution, description.origin)


def image_of(path: PathLike) -> Path:
    """The image that belongs to a map's YAML file."""
    return _find_image(Path(path), read_description(path).image)


def save_map(grid: OccupancyGrid, stem: PathLike, *, overwrite: bool = False) -> Path:
    """Writes STEM.yaml and STEM.pgm, and returns the first. An interruption leaves a whole map."""
    name = os.fspath(stem).removesuffix(".yaml").removesuffix(".pgm")
    if name.rpartition(os.sep)[2] in ("", ".", ".."):
        raise InputError(f"{stem}: this is a folder; add a name for the map, such as {Path(name, 'home')}")
    description, image = Path(f"{name}.yaml"), Path(f"{name}.pgm")
    check_size(image, grid.width, grid.height)
    for path in (description, image):
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path}: already exists; choose another name, or move it away")
    if os.path.lexists(description):
        # Two files cannot be swapped at once, so the YAML first points to the new image under a spare name,
        # and the old image is replaced only once nothing refers to it.
        _write_pair(grid, description, Path(f"{name}.saving-{os.urandom(4).hex()}.pgm"))
    _write_pair(grid, description, image)
    for spare in image.parent.glob(f"{glob.escape(image.stem)}.saving-{'[0-9a-f]' * 8}.pgm"):
        spare.unlink()
    return description


def _write_pair(grid: OccupancyGrid, description: Path, image: Path) -> None:
    x, y, yaw = map(float, grid.origin)
    with atomic_write(description) as text:
        text.write(Description(image.name, float(grid.resolution), (x, y, yaw)).to_yaml())
        text.flush()
        with atomic_write(image) as pixels:
            write_pgm(pixels, grid.cells)


def _find_image(description: Path, name: str) -> Path:
    """The image as named, or else by that name beside the YAML: maps often come from another computer."""
    for folder in (description.parent, description.resolve().parent):
        for place in (name, name.replace("\\", "/"), PureWindowsPath(name).name):
            if os.path.isfile(folder / place):  # noqa: PTH113
                return folder / place
    raise InputError(
        f"{description}: cannot find its image, {quoted(name, 200)}; "
        "put that file beside the YAML, or correct the 'image' line"
    )
