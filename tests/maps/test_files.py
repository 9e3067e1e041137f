import contextlib
import csv
import io
import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from maps import images
from maps.files import load_map, save_map
from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from piloc.errors import InputError

YAML = "image: map.img\nresolution: 0.05\norigin: [1, -2, 0.7]\n"
GREYS = np.array([[0, 254, 205], [255, 128, 80]], np.uint8)
CELLS = [[FREE, UNKNOWN, OCCUPIED], [OCCUPIED, FREE, UNKNOWN]]
P5 = b"P5 3 2 255\n" + GREYS.tobytes()
GRID = OccupancyGrid(np.array(CELLS, np.int8), 0.05, (1e-7, -2.0, 0.7))


def encoded(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def load(folder, image=P5, text=YAML, encoding="utf-8"):
    (folder / "map.img").write_bytes(image)
    (folder / "map.yaml").write_bytes(text.encode(encoding))
    return load_map(folder / "map.yaml")


GREY = Image.fromarray(GREYS)
IMAGES = {
    "p5": P5,
    "p5 comments": b"P5\n# one 1 2\n3 # two\n2\n255\n" + GREYS.tobytes(),
    "p5 crlf": b"P5\r\n3 2\r\n255\r\n" + GREYS.tobytes(),
    "p5 deep": b"P5 3 2 65535\n" + (GREYS.astype(int) * 257).astype(">u2").tobytes(),
    "p2": b"P2\r\n3 2 255\r\n0 254 # 7 7\r\n205\t255 128 80",
    "p2 shallow": b"P2 3 2 15\n0 15 12\n15 7 4\n",
    "png deep": encoded(Image.fromarray(GREYS.astype(np.uint16) * 257), "PNG"),
    "ppm": encoded(GREY.convert("RGB"), "PPM"),
    **{f"png {mode}": encoded(GREY.convert(mode), "PNG") for mode in ("L", "LA", "RGB", "RGBA")},
    **{f"bmp {mode}": encoded(GREY.convert(mode), "BMP") for mode in ("L", "RGB")},
    **{f"{kind} palette": encoded(GREY.convert("RGB").quantize(6), kind) for kind in ("PNG", "BMP")},
}


@pytest.mark.parametrize("strip", [1, 5, 1000])
@pytest.mark.parametrize("kind", IMAGES)
def test_every_kind_of_image_gives_the_same_map(tmp_path, monkeypatch, kind, strip):
    monkeypatch.setattr(images, "_STRIP_PIXELS", strip)
    grid = load(tmp_path, IMAGES[kind])
    assert (grid.cells.tolist(), grid.resolution, grid.origin) == (CELLS, 0.05, (1, -2, 0.7))


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("free_thresh: 0.25", [100, 0, -1, 0, -1, 100]),
        ("free_thresh: 0.25\nmode: scale", [100, 0, 0, 0, -1, 100]),
        ("Negate:\ttrue", [0, 100, 100, 100, -1, -1]),
        ("mode:\xa0raw", [0, -1, -1, -1, -1, 100]),
    ],
)
def test_modes_and_thresholds(tmp_path, extra, expected):
    assert load(tmp_path, text=YAML + extra).cells[::-1].ravel().tolist() == expected


def test_colours_are_averaged_and_what_is_not_opaque_is_unknown(tmp_path):
    colours = Image.fromarray(np.array([[[0, 255, 0, 255], [0, 0, 0, 254]]], np.uint8))
    assert load(tmp_path, encoded(colours, "PNG")).cells.tolist() == [[OCCUPIED, UNKNOWN]]
    assert load(tmp_path, encoded(GREY, "PNG", transparency=0)).cells[1, 0] == UNKNOWN


@pytest.mark.parametrize("place", ["/home/other/map.img", r"C:\Users\José\map.img", "../far/map.img"])
def test_a_map_from_another_computer(tmp_path, place):
    text = YAML.replace("map.img", place).replace("0.7", "-nan").replace("\n", "\r\n")
    grid = load(tmp_path, text=text, encoding="utf-16")
    assert (grid.cells.tolist(), grid.origin) == (CELLS, (1, -2, 0))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not a map"),
        ("a: [b\nc: d", "line 2: not valid YAML"),
        (YAML.replace("map.img", "gone.pgm"), "cannot find its image, 'gone.pgm'"),
        (YAML.replace("0.05", "5 cm"), "line 2: resolution must be a number"),
        (YAML.replace("0.05", ".nan"), "line 2: resolution must be a number"),
        (YAML.replace("-2, ", ""), "line 3: origin must be three numbers"),
        (YAML.replace("resolution", "cell"), "resolution is missing"),
        (YAML + "free_tresh: 0.1", "line 4: unknown key 'free_tresh'; did you mean free_thresh"),
        (YAML + "free_thresh: 0.9", "free_thresh must be a number from 0 to 0.65"),
        (YAML + "mode: fancy", "mode must be one of"),
        (YAML + "resolution: 1", "given twice"),
        (YAML + "a: " + "[" * 30_000, "nested past the limit"),
        (YAML + "#" * 70_000, "larger than the limit"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_yaml_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=f"map.yaml.*{words}"):
        load(tmp_path, text=text)


def test_aliases_are_never_expanded(tmp_path):
    bomb = "k0: &k0 [a]\n" + "".join(f"k{i + 1}: &k{i + 1} [*k{i}, *k{i}]\n" for i in range(99))
    assert load(tmp_path, text=bomb + YAML).cells.tolist() == CELLS
    with pytest.raises(InputError, match="mode must be one plain value"):
        load(tmp_path, text=bomb + YAML + "mode: *k99")


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (P5[:-1], "cut off"),
        (b"P2 3 2 255\n1 2 3", "cut off"),
        (b"P2 3 2 255\n1 2 3 x 5 6", "not a whole number"),
        (b"P5 3", "header"),
        (IMAGES["png L"][:45], "cut off"),
        (IMAGES["bmp RGB"][:-8], "cut off"),
        (b"", "not a whole PGM"),
        (b"P5 0 2 255\n", "limit"),
        (b"P5 20000 20000 255\n", "limit"),
        (b"P6 11000 11000 255\n", "limit"),
        (b"P6 30000 30000 255\n", "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_images_are_explained(tmp_path, image, words):
    with pytest.raises(InputError, match=f"map.img.*{words}"):
        load(tmp_path, image)


@given(st.sampled_from(sorted(IMAGES)), st.integers(0, 99), st.binary(min_size=1, max_size=2))
def test_a_damaged_image_loads_or_is_refused(tmp_path_factory, kind, at, junk):
    image = IMAGES[kind]
    at %= len(image)
    with contextlib.suppress(InputError):
        cells = load(tmp_path_factory.getbasetemp(), image[:at] + junk + image[at + len(junk) :]).cells
        assert np.isin(cells, [FREE, OCCUPIED, UNKNOWN]).all()


def test_a_saved_map_loads_here_and_by_map_servers_rule(tmp_path):
    path = save_map(GRID, tmp_path / "étage: 1.5")
    again = load_map(path)
    assert (again.cells.tolist(), again.resolution, again.origin) == (CELLS, 0.05, GRID.origin)
    fields = yaml.safe_load(path.read_bytes())
    assert (fields["origin"], fields["negate"], fields["mode"]) == (list(GRID.origin), 0, "trinary")
    with Image.open(tmp_path / fields["image"]) as image:
        p = 1 - np.asarray(image)[::-1] / 255
    assert (
        np.select([p > fields["occupied_thresh"], p < fields["free_thresh"]], [100, 0], -1).tolist() == CELLS
    )
    with pytest.raises(InputError, match="already exists"):
        save_map(GRID, path)
    with pytest.raises(InputError, match="give the map's YAML"):
        load_map(tmp_path / fields["image"])


@pytest.mark.parametrize("renames", range(4))
def test_an_interrupted_save_leaves_a_matching_pair(tmp_path, monkeypatch, renames):
    path, new = save_map(GRID, tmp_path / "m"), OccupancyGrid(np.zeros((1, 1), np.int8), 0.1)
    allowed = iter(range(renames))

    def replace(source, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        os.replace(source, target)  # noqa: PTH105

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        with pytest.raises(KeyboardInterrupt):
            save_map(new, path, overwrite=True)
    found = load_map(path)
    assert (found.cells.tolist(), found.resolution) == ((CELLS, 0.05) if renames < 2 else ([[0]], 0.1))
    save_map(new, path, overwrite=True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["m.pgm", "m.yaml"]


def test_a_pgm_needs_neither_pillow_nor_much_beyond_its_cells(tmp_path):
    path = save_map(OccupancyGrid(np.zeros((2000, 2000), np.int8), 0.05), tmp_path / "m")
    tracemalloc.start()
    load_map(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_500_000
    code = "import sys, maps.files; maps.files.load_map(sys.argv[1]); print('PIL' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "False\n"


def test_a_grey_png_is_decoded_straight_into_the_cells():
    cells = np.zeros((2, 3), np.int8)
    assert images._decode_into(Image.open(io.BytesIO(IMAGES["png L"])), cells)
    assert cells.view(np.uint8)[::-1].tolist() == GREYS.tolist()


def test_maps_as_people_saved_them(shared_data):
    for row in csv.DictReader((shared_data / "maps/expected.csv").read_text().splitlines()):
        grid = load_map(shared_data / "maps" / row["map"])
        counts = [np.count_nonzero(grid.cells == value) for value in (OCCUPIED, FREE, UNKNOWN)]
        assert [row["map"], *map(str, [grid.width, grid.height, *counts])] == list(row.values())


@pytest.mark.parametrize("name", ["nav2_testmap/testmap", "ros1_testmap/testmap", "ros1_testmap/testmap2"])
def test_cells_lie_where_map_servers_authors_expect(shared_data, name):
    path = shared_data / "maps" / f"{name}.yaml"
    expected = json.loads((path.parent / "expected.json").read_text())["cells"][f"{path.stem}.png"]
    assert load_map(path).cells.ravel().tolist() == expected
