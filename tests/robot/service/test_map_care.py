"""Uploads and edits, as a client asks for them."""

import io

import pytest
from PIL import Image

from maps import load_map, save_map
from piloc import Client, Refused
from piloc.framing import MAX_UPLOAD_BYTES
from tests.browser.support import room
from tests.robot.live import live
from tests.robot.support import piloc


@pytest.fixture
def files(tmp_path):
    yaml = save_map(room(), tmp_path / "room")
    return yaml.read_bytes(), yaml.with_suffix(".pgm").read_bytes()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.suffix in (".yaml", ".pgm")}


def test_a_bad_upload_changes_nothing(files):
    (yaml, image), black = files, io.BytesIO()
    Image.new("L", (50, 50)).save(black, "PNG")
    with live(speed=1) as run, Client(run.address) as client:
        before = contents(run.robot.folder)
        for name in "../up", "/tmp/up", ".previous/demo", ".hidden", "a\nb", "", "x" * 61, "demo":
            with pytest.raises(Refused):
                client.upload_map(name, yaml, image)
        for pair, words in (
            ((b"{[", image), "the YAML"),
            ((yaml, image[:99]), "the image"),
            ((yaml, b"P5 90000 90000 255 "), "the image"),
            ((yaml, black.getvalue()), "free"),
            ((yaml, bytes(MAX_UPLOAD_BYTES + 1)), "limit"),
        ):
            with pytest.raises(Refused, match=words):
                client.upload_map("demo", *pair, overwrite=True)
        with pytest.raises(Refused, match="in use"):
            client.delete_map("demo")
        assert contents(run.robot.folder) == before


def test_an_upload_reads_no_file_that_its_yaml_names(files):
    yaml, image = files
    with live(speed=1) as run, Client(run.address) as client:
        folder = run.robot.folder / "maps"
        client.upload_map("new", yaml.replace(b"room.pgm", bytes(folder / "demo.pgm")), image)
        assert (load_map(folder / "new.yaml").cells == room().cells).all()
        with pytest.raises(Refused, match="already"):
            client.rename_map("new", "demo")
        client.delete_map("new")
        assert client.list_maps()["maps"] == ["demo"]
        client.revert_map("new")
        assert (load_map(folder / "new.yaml").cells == room().cells).all()


def test_an_edit_of_the_map_in_use_keeps_the_pose():
    with live(speed=5) as run, Client(run.address) as client:
        run.next_tracked()
        stroke = {"tool": "wall", "width": 0, "points": [[-50, 1], [1, 1]]}
        client._command("edit_map", name="demo", strokes=[stroke])
        edited, original = load_map(run.robot.folder / "maps" / "demo.yaml"), run.robot.grid()
        assert (edited.cells != original.cells).any()
        assert (edited.origin, edited.cells.shape) == (original.origin, original.cells.shape)
        assert run.error(run.next_tracked()) < 0.1


def test_the_commands_look_after_maps(tmp_path):
    yaml = save_map(room(), tmp_path / "room")
    with live(speed=1) as run:
        for words in ("upload", yaml), ("rename", "room", "hall"), ("delete", "hall"), ("revert", "hall"):
            assert piloc("mapping", *words, "--connect", run.address) == 0
        assert (load_map(run.robot.folder / "maps" / "hall.yaml").cells == room().cells).all()


def test_no_version_is_lost_to_a_rename_a_damaged_map_or_a_revert(files):
    yaml, image = files
    with live(speed=1) as run, Client(run.address) as client:
        folder = run.robot.folder / "maps"
        for name in "home", "new":
            client.upload_map(name, yaml, image)
        client.delete_map("home")
        with pytest.raises(Refused, match="deleted map"):
            client.rename_map("new", "home")
        (folder / "new.pgm").write_bytes(greys := image.replace(b"\xfe", b"\xf0"))
        (folder / "new.yaml").write_bytes(yaml.replace(b"room", b"new") + b"floor: 2\n")
        client.upload_map("new", yaml, image, overwrite=True)
        client.revert_map("new")
        assert (folder / "new.pgm").read_bytes() == greys
        assert "floor: 2" in (folder / "new.yaml").read_text()
        (folder / "new.yaml").write_text("{[")
        with pytest.raises(Refused):
            client.delete_map("new")
        assert (folder / "new.pgm").exists()
