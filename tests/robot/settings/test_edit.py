import os

import pytest

from piloc.errors import InputError
from robot.settings.edit import write_settings
from robot.settings.load import load_settings

BEFORE = "# Café robot\n[wheels]\ntrack   = 0.25  # by ruler\n\n# On the mast\n[lidar]\nx = 0.1\n"
AFTER = BEFORE.replace("0.25", "0.2412") + "upside_down = true\n\n[odometry]\nscale = 1.02\n"
CHANGES = {"wheels.track": 0.2412, "lidar.upside_down": True, "odometry.scale": 1.02}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "codec"),
    [
        *((mark, codec) for mark in ("", "\ufeff") for codec in ("utf-8", "utf-16-le", "utf-16-be")),
        ("\ufeff", "utf-32-le"),
        ("", "cp1252"),
    ],
)
def test_only_the_values_change(tmp_path, mark, codec, ending):
    before, after = ((mark + text.replace("\n", ending)).encode(codec) for text in (BEFORE, AFTER))
    path = tmp_path / "robot.toml"
    path.write_bytes(before)
    assert write_settings(path, CHANGES).read_bytes() == before
    assert path.read_bytes() == after


def test_mixed_line_ends_stay_mixed(tmp_path):
    path = tmp_path / "robot.toml"
    path.write_bytes(b"# a\n# b\r\n[lidar]\r\nx = 1")
    write_settings(path, {"lidar.x": 0.5})
    assert path.read_bytes() == b"# a\n# b\r\n[lidar]\r\nx = 0.5\r\n"


@pytest.mark.parametrize(
    "text",
    ["", "# only this", "wheels.track = 1\nlidar.x = 0\nwheels.baud = 9600", "lidar = { x = 0 }\n[wheels]"],
)
def test_any_layout_of_toml_takes_the_values(tmp_path, text):
    path = tmp_path / "robot.toml"
    path.write_text(text)
    write_settings(path, CHANGES, "A remark.")
    settings = load_settings(path)
    assert (settings.wheels.track, settings.lidar.upside_down, settings.odometry.scale) == (
        0.2412,
        True,
        1.02,
    )


def test_links_modes_and_older_backups_are_kept(tmp_path):
    real, link = tmp_path / "real.toml", tmp_path / "robot.toml"
    real.write_text("[lidar]\nx = 1\n")
    real.chmod(0o640)
    link.symlink_to(real)
    backups = [write_settings(link, {"lidar.x": x}) for x in (2, 3)]
    assert link.is_symlink()
    assert [load_settings(path).lidar.x for path in (*backups, real)] == [1, 2, 3]
    assert {path.stat().st_mode & 0o777 for path in (*backups, real)} == {0o640}


def test_a_value_that_would_not_load_is_not_written(tmp_path):
    path = tmp_path / "robot.toml"
    path.write_bytes(BEFORE.encode())
    with pytest.raises(InputError, match=r"wheels\.track"):
        write_settings(path, {"wheels.track": 50.0})
    assert path.read_bytes() == BEFORE.encode()
    assert list(tmp_path.iterdir()) == [path]


def test_a_pipe_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        write_settings(tmp_path / "pipe", CHANGES)
