import errno
import itertools
import os
import stat
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from maps import InputError, OccupancyGrid, load_map, save_map
from maps.saving import GRID_SUFFIXES, saving_map
from maps.support.atomic import atomic_write


def grid(number):
    """Its image and its YAML both tell which it is."""
    return OccupancyGrid(np.zeros((2, number), np.int8), float(number))


def number_of(path):
    found = load_map(path)
    assert found.width == found.resolution, "two maps are mixed"
    return found.width


def save(folder, number):
    with saving_map(f"{folder}/m", GRID_SUFFIXES, overwrite=True, keep="previous") as files:
        files.add_grid(grid(number))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_disk_that_fills_at_any_file_changes_nothing(tmp_path, monkeypatch):
    save(tmp_path, 1)
    save(tmp_path, 2)
    before = contents(tmp_path)
    for room in itertools.count():
        allowed = iter(range(room))

        def fsync(descriptor, allowed=allowed):
            if stat.S_ISREG(os.fstat(descriptor).st_mode) and next(allowed, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)
        try:
            save(tmp_path, 3)
            break
        except InputError:
            assert contents(tmp_path) == before
    assert room == 6
    assert [number_of(tmp_path / name) for name in ("m.yaml", ".previous/m.yaml")] == [3, 2]
    assert len(contents(tmp_path)) == 4


@pytest.mark.parametrize("renames", range(6))
def test_a_power_cut_leaves_the_map_and_its_previous_version_whole(tmp_path, monkeypatch, renames):
    save(tmp_path, 1)
    save(tmp_path, 2)
    allowed, rename = iter(range(renames)), Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (next(allowed), rename(*paths)))
    with pytest.raises((StopIteration, RuntimeError)):
        save(tmp_path, 3)
    assert (number_of(tmp_path / "m.yaml"), number_of(tmp_path / ".previous/m.yaml")) in [
        (2, 1),
        (2, 2),
        (3, 2),
    ]


def test_a_save_keeps_other_saves_and_loads_waiting(tmp_path):
    loaded = []
    others = [
        threading.Thread(target=save_map, args=(grid(2), tmp_path / "m"), kwargs={"overwrite": True}),
        threading.Thread(target=lambda: loaded.append(number_of(tmp_path / "m.yaml"))),
    ]
    with saving_map(f"{tmp_path}/m", GRID_SUFFIXES, overwrite=False, keep="nothing") as files:
        for other in others:
            other.start()
            other.join(0.1)
            assert other.is_alive()
        files.add_grid(grid(1))
    for other in others:
        other.join()
    assert number_of(tmp_path / "m.yaml") == 2
    assert loaded in ([1], [2])


@given(
    st.text(st.sampled_from("a é\xa0\u3000\u200b\ufeff\u2028\t\n\x85:#'\"\\-\udce9"), min_size=1, max_size=4)
)
def test_a_name_loads_again_or_is_refused_with_nothing_written(tmp_path_factory, name):
    folder = tmp_path_factory.mktemp("names")
    try:
        path = save_map(grid(3), folder / name)
    except InputError:
        assert not contents(folder)
        assert set(name) & set("\u2028\t\n\x85\udce9")
    else:
        assert number_of(path) == 3


def test_a_map_that_root_copied_in_can_be_replaced_and_a_read_only_one_cannot(tmp_path, monkeypatch):
    save(tmp_path, 1)
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)
    save(tmp_path, 2)
    (tmp_path / "m.pgm").chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        save(tmp_path, 3)
    assert number_of(tmp_path / "m.yaml") == 2


def test_a_file_is_on_the_disk_before_its_rename_and_its_folder_after(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd), (tmp_path / "a").exists())))
    with atomic_write(tmp_path / "a") as file:
        file.write(b"four")
    (file, renamed), (folder, renamed_later) = synced
    assert (file.st_size, renamed, stat.S_ISDIR(folder.st_mode), renamed_later) == (4, False, True, True)


def test_saving_over_a_damaged_map_keeps_the_good_one_before_it(tmp_path):
    save(tmp_path, 1)
    save(tmp_path, 2)
    (tmp_path / "m.pgm").unlink()
    save(tmp_path, 3)
    assert number_of(tmp_path / ".previous/m.yaml") == 1
