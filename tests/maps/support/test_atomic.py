import errno
import os

import pytest

from maps.support.atomic import atomic_write
from piloc.errors import InputError


def write(path, data=b"new", error=None):
    with atomic_write(path) as file:
        file.write(data)
        if error:
            raise error


@pytest.mark.parametrize(
    ("error", "seen"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)]
)
def test_a_failure_leaves_the_old_file_and_no_litter(tmp_path, error, seen):
    write(tmp_path / "a", b"old")
    with pytest.raises(seen):
        write(tmp_path / "a", error=error)
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a", b"old")]


def test_a_new_file_gets_the_usual_permissions(tmp_path):
    (tmp_path / "plain").touch()
    write(tmp_path / "a")
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_links_and_permissions_are_kept(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == b"new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_directly(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(tmp_path / "pipe")
        assert reader.read() == b"new"


def test_a_redirected_descriptor_is_added_to(tmp_path):
    (tmp_path / "a").write_bytes(b"old ")
    with (tmp_path / "a").open("ab") as file:
        write(f"/dev/fd/{file.fileno()}")
    assert (tmp_path / "a").read_bytes() == b"old new"


@pytest.mark.parametrize(("name", "words"), [("no/a", "there is no folder"), (".", "is a folder")])
def test_bad_places_are_explained(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        write(tmp_path / name)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_read_only_places_are_refused(tmp_path):
    (tmp_path / "folder").mkdir(0o500)
    (tmp_path / "file").touch(0o400)
    with pytest.raises(InputError, match="cannot be written"):
        write(tmp_path / "folder" / "a")
    with pytest.raises(InputError, match="read-only"):
        write(tmp_path / "file")


def test_a_dead_writers_part_file_is_removed_and_a_live_ones_is_not(tmp_path):
    (tmp_path / ".map.0123abcd.part").write_text("half")
    with atomic_write(tmp_path / "map") as first:
        first.write(b"first")
        first.flush()
        with atomic_write(tmp_path / "map") as second:
            second.write(b"second")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"map": "first"}
