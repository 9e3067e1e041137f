"""Every installation here goes into a temporary root."""

import os
import re
import socket
import subprocess
from pathlib import Path

import pytest

from piloc import address
from piloc.errors import InputError
from robot.install import contents, plan
from robot.install.contents import SHIPPED, Program, UserFile, builds, check_reachable, managed_files
from robot.server.tokens import Tokens
from robot.settings.load import load_settings
from robot.settings.network import AccessSettings
from tests import needs
from tests.robot.support import piloc

UNIT = "etc/systemd/system/piloc.service"


@pytest.fixture
def root(tmp_path):
    needs.program("systemd-sysusers")
    (tmp_path / "root" / "etc").mkdir(parents=True)
    return tmp_path / "root"


def install(root, *words):
    assert piloc("install", "--root", root, "--yes", *words) == 0


def files(root):
    return {
        str(p.relative_to(root)): (p.read_bytes(), p.stat().st_ino) for p in root.rglob("*") if p.is_file()
    }


def test_it_shows_its_plan_and_changes_nothing_unasked(root, capsys):
    assert piloc("install", "--root", root, "--dry-run") == 0
    assert f"write    {root / UNIT}" in capsys.readouterr().out
    assert piloc("install", "--root", root) == 2
    assert "--yes" in capsys.readouterr().err
    assert list(root.rglob("*")) == [root / "etc"]


def test_it_sets_everything_up_once_and_undoes_it(root, capsys):
    install(root, "--build", "urg-only")
    assert re.search(r"^piloc:", (root / "etc/passwd").read_text(), re.M)
    assert re.search(r"^gpio:.*:piloc$", (root / "etc/group").read_text(), re.M)
    assert load_settings(root / contents.SETTINGS).lidar.kind == "hokuyo"
    before = files(root)
    install(root)
    assert files(root) == before
    assert "nothing to do" in capsys.readouterr().err
    (wants := root / "etc/systemd/system/multi-user.target.wants").mkdir()
    (wants / "piloc.service").symlink_to(f"/{UNIT}")
    for _ in range(2):
        install(root, "--undo")
        assert not list(root.rglob("*piloc*"))


def test_each_installation_has_tokens_of_its_own_which_it_never_prints(root, capsys):
    seen = set()
    for _ in range(2):
        install(root)
        tokens = Tokens.load(AccessSettings(str(path := root / contents.TOKENS)))
        seen |= {tokens.view, tokens.control}
        if os.geteuid() == 0:
            assert f"piloc:x:{path.stat().st_gid}:" in (root / "etc/group").read_text()
            assert path.stat().st_mode & 0o777 == 0o640
        install(root, "--undo")
    said = "".join(capsys.readouterr())
    assert len(seen) == 4
    assert not any(token in said for token in seen)


def test_nothing_of_the_user_s_is_lost(root):
    install(root)
    edited = (root / UNIT).read_text() + "# mine\n"
    mine = {contents.SETTINGS: "# mine\n", "var/lib/piloc/maps/map.yaml": "image: map.pgm\n"}
    for name, text in {**mine, UNIT: edited}.items():
        (root / name).write_text(text)
    install(root, "--build", "a1-gpio")
    assert "# mine" not in (root / UNIT).read_text()
    install(root, "--undo")
    for name, text in {**mine, f"{UNIT}.1.bak": edited}.items():
        assert (root / name).read_text() == text


def test_an_upgrade_replaces_the_unit_and_keeps_a_secret(root, monkeypatch):
    secret = UserFile("etc/piloc/token", lambda: os.urandom(8).hex(), secret=True)
    monkeypatch.setattr(plan, "user_files", lambda _: [secret])
    install(root)
    made = (root / secret.path).read_text()
    monkeypatch.setattr(Program, "running", lambda: Program(Path("/srv/new/bin/piloc"), ()))
    install(root)
    assert "ExecStopPost=/srv/new/bin/piloc stop-motors" in (root / UNIT).read_text()
    assert not list(root.rglob("*.bak"))
    assert (root / secret.path).read_text() == made
    assert (root / secret.path).stat().st_mode & 0o777 in (0o600, 0o640)


def test_systemd_finds_no_fault_in_the_units_and_none_is_enabled(root):
    analyze = needs.program("systemd-analyze")
    install(root)
    units = list((root / contents.UNIT_FOLDER).iterdir())
    assert {unit.name for unit in units} == {unit.name for unit in SHIPPED.glob("*.service")}
    done = subprocess.run([analyze, "verify", *units], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "piloc" not in done.stdout + done.stderr
    assert all(f"PILOC_SOCKET={address.SYSTEM_SOCKET}\n" in unit.read_text() for unit in units)
    assert "piloc monitor --require-token" in (root / UNIT).with_stem("piloc-monitor").read_text()


def test_only_the_program_s_part_of_a_home_is_let_in():
    checkout = Path("/home/pi/my robot")
    unit = dict(
        managed_files(Program(checkout / ".venv/bin/piloc", (checkout / ".venv", Path("/usr"), checkout)))
    )[UNIT]
    assert re.findall("BindReadOnlyPaths=(.*)", unit) == ['"/home/pi/my robot"']
    assert 'ExecStart="/home/pi/my robot/.venv/bin/piloc" run' in unit
    with pytest.raises(InputError, match="cannot name"):
        managed_files(Program(Path("/srv/100%/bin/piloc"), ()))


def test_a_closed_home_does_no_harm_but_a_closed_environment_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(contents, "_HOMES", (tmp_path,))
    (venv := tmp_path / "venv").mkdir()
    tmp_path.chmod(0o700)
    venv.chmod(0o755)
    check_reachable(program := Program(venv / "bin/piloc", (venv,)))
    venv.chmod(0o700)
    with pytest.raises(InputError, match="venv is closed"):
        check_reachable(program)


def test_the_shipped_settings_load_and_so_do_their_examples(tmp_path):
    found = {name: load_settings(path).wheels.source for name, path in builds().items()}
    assert found == {"a1-gpio": "gpiod", "c1-arduino": "bridge", "urg-only": "none"}
    assert load_settings(SHIPPED / "piloc.toml").motors.kind == "none"
    (path := tmp_path / "all.toml").write_text(
        re.sub(r"(?m)^#(?=\w)", "", (SHIPPED / "piloc.toml").read_text())
    )
    assert load_settings(path).motors.kind == "two_pin"


def test_clients_find_their_own_service_or_else_the_system_s(socket_path, monkeypatch):
    system = socket_path.parent / "run" / "piloc.sock"
    monkeypatch.setattr(address, "SYSTEM_SOCKET", system)
    monkeypatch.setattr(address, "private_folder", lambda _: socket_path.parent)
    system.parent.mkdir()
    assert address.find_socket() == socket_path
    monkeypatch.delenv("PILOC_SOCKET")
    with socket.socket(socket.AF_UNIX) as own:
        own.bind(str(socket_path))
        own.listen()
        assert address.find_socket() == socket_path
    assert address.find_socket() == system
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(ConnectionError, match="adduser"):
        address.find_socket()
    system.parent.rmdir()
    assert address.find_socket() == socket_path
