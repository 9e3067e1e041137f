"""Starting on a machine where something is wrong."""

import socket
import time
from pathlib import Path

import pytest

from maps import save_map
from piloc import Client, InputError, address
from robot import load_settings
from robot.commands import options
from robot.mapping.grid_maps import SavedGrid
from robot.server import tokens
from robot.service.systemd import Notifier
from robot.settings.network import AccessSettings
from robot.util import memory
from tests.robot.support import PATIENCE, piloc, started


@pytest.mark.parametrize("image", [b"P5 cut off", b"P5 32000 32000 255 "])
def test_a_bad_map_leaves_the_service_idle_with_the_reason(drive, tmp_path, image):
    for name in ("bad", "good"):
        save_map(drive.grid, tmp_path / name)
    (tmp_path / "bad.pgm").write_bytes(image)
    with started(
        "run", f"--set=map.file={tmp_path}/bad.yaml", f"--set=lidar.port={tmp_path}/none"
    ) as process:
        assert any("Listening" in line for line in process.stderr)
        with Client() as client:
            pose = next(client.poses())
            assert pose["mode"] == "idle"
            assert "bad.pgm" in pose["reason"]
            client.load_map("good")
            assert next(pose for pose in client.poses() if pose["mode"] == "localizing")


@pytest.mark.parametrize("limit", ["machine", "cgroup"])
def test_a_map_that_cannot_fit_is_refused_by_its_header(drive, tmp_path, monkeypatch, limit):
    group = tmp_path / "system.slice"
    for folder in tmp_path / "self", group / "piloc.service":
        folder.mkdir(parents=True)
    (tmp_path / "meminfo").write_text(f"MemAvailable:  {390_625 if limit == 'machine' else 10**8} kB\n")
    (tmp_path / "self/cgroup").write_text("0::/system.slice/piloc.service\n")
    (group / "memory.max").write_text("450000000\n" if limit == "cgroup" else "max\n")
    (group / "memory.stat").write_text("anon 50000000\nfile 300000000\n")
    monkeypatch.setattr(memory, "PROC", tmp_path)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    path = save_map(drive.grid, tmp_path / "m")
    assert SavedGrid.load(load_settings(), path).grid.width == drive.grid.width
    (tmp_path / "m.pgm").write_bytes(b"P5 10000 10000 255 ")
    with pytest.raises(InputError, match="need about 520 MB, and 400 MB are free"):
        SavedGrid.load(load_settings(), path)


def test_a_slow_start_asks_systemd_for_time(socket_path, monkeypatch):
    monkeypatch.setattr("robot.service.systemd.EXTEND_EVERY_S", 0.02)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(socket_path))
        systemd.settimeout(PATIENCE)
        with Notifier(str(socket_path)).starting():
            end = time.process_time() + 0.1
            while time.process_time() < end:
                pass
            assert systemd.recv(100) == b"EXTEND_TIMEOUT_USEC=60000000"


def test_a_user_with_no_home_gets_the_systems_tokens(monkeypatch):
    def homeless():
        raise RuntimeError

    monkeypatch.delenv("XDG_CONFIG_HOME")
    monkeypatch.setattr(Path, "home", homeless)
    assert tokens.tokens_path(AccessSettings()) == tokens.SYSTEM_TOKENS


def test_a_client_writes_nothing_in_tmp(tmp_path, monkeypatch):
    monkeypatch.delenv("PILOC_SOCKET")
    monkeypatch.setattr(address, "TMP", tmp_path / "full")
    monkeypatch.setattr(address, "SYSTEM_SOCKET", tmp_path / "piloc.sock")
    assert address.find_socket() == tmp_path / "piloc.sock"


def test_commands_about_the_robot_take_the_installed_settings(drive, tmp_path, capsys):
    options.INSTALLED.parent.mkdir()
    options.INSTALLED.write_text(f"motors.kind = 'bridge'\nwheels.port = '{tmp_path}/gone'")
    assert piloc("stop-motors") == 1
    assert f"Using {options.INSTALLED}" in capsys.readouterr().err
    (tmp_path / "other.toml").touch()
    assert piloc("stop-motors", "--config", tmp_path / "other.toml") == 0
    options.INSTALLED.write_text("not TOML")
    assert [piloc(command) for command in ("doctor", "run", "token", "monitor", "bridge")] == [2] * 5
    assert capsys.readouterr().err.count("not TOML:") == 5
    assert piloc("inspect", drive.map) == 0


@pytest.mark.parametrize("part", ["a", '"a\\""', " 'a' "])
def test_a_key_of_thousands_of_parts_is_refused_before_it_is_parsed(tmp_path, monkeypatch, part):
    (tmp_path / "a.toml").write_text(".".join([part] * 9000) + " = 1")
    monkeypatch.delattr("tomllib.loads")
    with pytest.raises(InputError, match="nested too deeply"):
        load_settings(tmp_path / "a.toml")
