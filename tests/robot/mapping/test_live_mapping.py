import errno
import os
import re
import shlex
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.logs import open_log
from estimator.frontend.drift import Drift
from maps.files import load_map, save_map
from piloc.client import Client
from piloc.errors import InputError, Refused
from robot.map_view import MapView
from robot.mapping.save_process import NICENESS
from robot.storage.last_map import FILE_NAME, LastMapStore
from robot.storage.map_folder import place_for_map
from tests.robot.live import live
from tests.robot.service.test_service import place, play, running
from tests.robot.support import PATIENCE, RawClient, piloc, started, wait_until


@pytest.fixture
def eager_health(monkeypatch):
    monkeypatch.setattr("robot.service.estimator_loop.HEALTH_S", 0.0)


def health(client):
    client.subscribe()
    client.subscribe("health")
    return (message for message in client if message["type"] == "health")


def drives(folder):
    return sorted(path.name for path in (folder / "drives").iterdir())


def test_a_robot_with_no_map_drives_maps_saves_and_localizes():
    with live(with_map=False) as run, Client(run.address) as client:
        pose = next(client.poses())
        assert (pose["mode"], pose["x"]) == ("idle", None)
        assert "piloc mapping start" in pose["reason"]
        for refused in (client.search, client.discard_map, lambda: client.start_mapping(extend=True)):
            with pytest.raises(Refused, match=r"no map|not mapping"):
                refused()
        client.start_mapping()
        client.discard_map()
        assert next(client.poses())["mode"] == "idle"
        client.start_mapping()
        first = run.next_tracked()
        run.robot.simulation.advance_to(first.t)
        frame = run.robot.simulation.truth_at(first.t).compose(first.pose.inverse())
        run.wait(6)
        client.drive(0, 0)
        # At full speed, the simulation would leave the child no time.
        run.robot.holds.append(
            lambda: run.service.loop.session.run.saving if run.service.loop.session.run else False
        )
        assert client.save_map("home.yaml") == "home"
        assert client.verdict["good"]
        assert client.verdict["agreement"] > 0.9
        assert client.list_maps() == {"maps": ["home"], "current": "home"}
        pose = next(client.poses())
        assert pose["mode"] == "localizing"
        assert pose["x"] is not None
        last = run.next_tracked()
        run.robot.simulation.advance_to(last.t)
        assert frame.compose(last.pose).distance_to(run.robot.simulation.truth_at(last.t)) < 0.15
        assert any(name.endswith("-home.piloc") for name in drives(run.service.maps.folder))


@pytest.mark.parametrize("extend", [False, True])
def test_early_and_late_viewers_end_with_the_mappers_picture(drive, scans, tmp_path, extend):
    with running(drive, str(tmp_path)) as service, Client() as early, Client() as late, Client() as driver:
        early.subscribe("map")
        play(service, driver, scans[:10])
        driver.start_mapping(extend)
        for part in (scans[10:25], scans[25:]):
            play(service, driver, part)
            service.inputs.submit(service.loop._publisher.tiles).result()
            early.list_maps()  # Tiles that come while it waits for a reply must not be lost.
        late.subscribe("map")
        grid = service.inputs.submit(service.loop.session.estimator.grid).result().cropped()
        service.stop()
        for client in (early, late):
            view = MapView()
            for message in client:
                view.apply(message)
            np.testing.assert_array_equal(view.grid.cropped().cells, grid.cells)
            assert view.grid.cropped().origin == pytest.approx(grid.origin)


@pytest.mark.parametrize("extend", [False, True])
def test_a_discard_goes_back_to_the_earlier_map_and_pose(drive, scans, tmp_path, extend):
    with running(drive, str(tmp_path)) as service, Client() as client:
        before = play(service, client, scans[:10])
        client.start_mapping(extend)
        assert play(service, client, scans[10:30])["mode"] == "mapping"
        for refused in (client.search, client.start_mapping, lambda: client.load_map("flat")):
            with pytest.raises(Refused, match="save or discard"):
                refused()
        assert piloc("mapping", "discard") == 0
        assert service.loop.latest.pose.distance_to(drive.truth[scans[29].t]) < 0.2
        after = play(service, client, scans[30:])
        assert (after["mode"], after["status"]) == ("localizing", "tracking")
        assert after["jumps"] >= before["jumps"] + 2
    assert drives(tmp_path) == ["discarded.piloc"]


def test_a_failed_save_loses_nothing_and_an_extension_keeps_its_frame(
    drive, scans, tmp_path, socket_path, capsys, eager_health
):
    save_map(drive.grid, tmp_path / "flat")
    with running(drive, str(tmp_path)) as service, Client() as client, RawClient(socket_path) as saver:
        with pytest.raises(Refused, match="trusted pose"):
            client.start_mapping(extend=True)
        play(service, client, scans[:10])
        assert piloc("mapping", "start", "--extend") == 0
        with pytest.raises(Refused, match="no usable scan"):
            client.save_map("early")
        play(service, client, scans[10:20])
        assert piloc("mapping", "save", "flat") == 2
        assert "exists already" in capsys.readouterr().err

        saver.send({"type": "save_map", "name": "doomed"})
        wait_until(lambda: service.loop.session.run.saving and service.loop.session.run.saving._child)
        child = service.loop.session.run.saving._child
        wait_until(lambda: os.getpriority(os.PRIO_PROCESS, child.pid) >= NICENESS)
        os.kill(child.pid, signal.SIGSTOP)  # The save now takes as long as the test likes.
        try:
            assert play(service, client, scans[20:30])["status"] == "tracking"
            report = next(h["mapping"] for h in health(client) if h["mapping"] and h["mapping"]["saving"])
            assert (report["extends"], report["saving"]["name"]) == ("flat", "doomed")
            with pytest.raises(Refused, match="being saved"):
                client.discard_map()
        finally:
            child.kill()
        assert "continues" in saver.next("reply")["error"]

        assert piloc("mapping", "save", "flat", "--overwrite", "--keep-mapping") == 0
        assert play(service, client, scans[30:32])["mode"] == "mapping"
        assert piloc("mapping", "save", "more") == 0
        after = play(service, client, scans[32:])
        assert (after["mode"], after["status"]) == ("localizing", "tracking")
        assert place(after).distance_to(drive.truth[after["t"]]) < 0.1
        assert piloc("mapping", "list") == 0
    assert capsys.readouterr().out == "flat\nmore\n"
    with open_log(tmp_path / "drives" / "drive-0001-more.piloc") as log:
        assert [reading.t for reading in log] == [scan.t for scan in scans[10:32]]


@pytest.mark.parametrize(
    "name",
    ["", ".", "..", "../up", "/abs", "a/b", "a\\b", "a\0b", "a\nb", ".hidden", ".yaml", "-f", "x" * 61],
)
def test_a_name_stays_in_the_folder(tmp_path, name):
    with pytest.raises(InputError, match="cannot name a map"):
        place_for_map(tmp_path, name, overwrite=True)


@pytest.mark.parametrize("suffix", [".yaml", ".pgm"])
def test_a_save_follows_no_link(tmp_path, suffix):
    (folder := tmp_path / "maps").mkdir()
    (folder / f"link{suffix}").symlink_to(tmp_path / "elsewhere")
    for name in ("link", "link.pgm.yaml"):
        with pytest.raises(InputError, match="not a plain file"):
            place_for_map(folder, name, overwrite=True)
    assert place_for_map(folder, "Küche 2.yaml", overwrite=False) == folder / "Küche 2.yaml"


def test_the_last_map_is_read_from_version_1_unless_map_file_has_changed(drive, tmp_path):
    path = save_map(drive.grid, tmp_path / "flat")
    sample = Path(__file__).parent / "samples" / "last-map-1.json"
    LastMapStore(tmp_path, None).keep(path)
    assert (tmp_path / FILE_NAME).read_bytes() == sample.read_bytes()
    shutil.copy(sample, tmp_path / FILE_NAME)
    assert LastMapStore(tmp_path, None).recall() == path
    assert LastMapStore(tmp_path, "other.yaml").recall() is None
    (tmp_path / FILE_NAME).write_text("{")
    with pytest.raises(InputError, match="damaged"):
        LastMapStore(tmp_path, None).recall()


@contextmanager
def service_process(folder, *words):
    """With a lidar that is not plugged in. It is killed at the end, and `said` is then all that it said."""
    settings = [f"map.file={folder / 'map.yaml'}", f"lidar.port={folder / 'no-lidar'}"]
    with started("run", *(word for one in settings for word in ("--set", one)), *words) as process:
        assert any(line.startswith("Listening") for line in process.stderr)
        with Client(timeout=PATIENCE) as client:
            client.list_maps()
            yield client
        process.kill()
        client.said = process.stderr.read()


def test_a_restart_uses_the_map_last_loaded_unless_one_is_named(drive, tmp_path):
    paths = [save_map(drive.grid, tmp_path / name) for name in ("one", "two")]
    with service_process(tmp_path) as client:
        assert client.list_maps() == {"maps": ["one", "two"], "current": None}
        client.load_map("two")
    assert "piloc mapping start" in client.said
    for words, expected in [((), "two"), (("--map", paths[0]), "one")]:
        with service_process(tmp_path, *words) as client:
            assert client.list_maps()["current"] == expected


def test_a_drive_cut_short_is_named_with_the_command_that_makes_its_map(drive, scans, tmp_path):
    save_map(drive.grid, tmp_path / "map")
    with running(drive, str(tmp_path)) as service, Client() as client:
        play(service, client, scans[:10])
        client.start_mapping(extend=True)
        play(service, client, scans[10:])
    with service_process(tmp_path) as client:
        pass
    words = shlex.split(re.search(r"run `piloc (map .*)`", client.said)[1])
    assert "--extend" in words
    assert piloc(*words) == 0
    assert load_map(tmp_path / "drive-0001.yaml").contains(*drive.start[:2])


def test_drift_is_in_health_and_calibration_is_asked_for_once(drive, capsys, eager_health):
    with running(drive) as service, Client() as client:
        reports = health(client)
        assert next(reports)["drift"] == {**Drift()._asdict(), "calibration_due": False}
        service.loop.session.localizer._front_end.drift.drift = Drift(scale=1.1, stretches=20)
        assert next(h for h in reports if h["drift"]["calibration_due"])["drift"]["scale"] == 1.1
    assert capsys.readouterr().err.count("due for calibration") == 1


@pytest.mark.parametrize("disk", ["nearly full", "read-only"])
def test_a_drive_that_cannot_be_recorded_is_said_at_once(drive, tmp_path, monkeypatch, capsys, disk):
    def read_only(path):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1e12 * (disk == "read-only")))
    monkeypatch.setattr("robot.storage.recorder.part_file", read_only)
    with running(drive, str(tmp_path)):
        assert piloc("mapping", "start") == 0
    assert re.search("not being recorded: .*(keep_free|Read-only)", capsys.readouterr().err)


def test_a_failed_save_keeps_the_old_map_and_can_be_tried_again(drive, scans, tmp_path):
    old = save_map(drive.grid, tmp_path / "home")
    (tmp_path / ".previous").touch()
    with running(drive, str(tmp_path)) as service, Client() as client:
        client.start_mapping()
        play(service, client, scans[:10])
        with pytest.raises(Refused, match="Mapping continues"):
            client.save_map("home", overwrite=True)
        assert load_map(old).width == drive.grid.width
        (tmp_path / ".previous").unlink()
        client.save_map("home", overwrite=True)
    assert load_map(tmp_path / ".previous" / "home.yaml").width == drive.grid.width != load_map(old).width


def test_stopping_the_service_ends_a_save_under_way(drive, scans, tmp_path, socket_path):
    with running(drive, str(tmp_path)) as service, Client() as client, RawClient(socket_path) as saver:
        client.start_mapping()
        play(service, client, scans[:10])
        saver.send({"type": "save_map", "name": "home"})
        run = service.loop.session.run
        wait_until(lambda: run.saving and run.saving._child)
        child = run.saving._child
        child.send_signal(signal.SIGSTOP)
    try:
        assert child.wait(10) == -signal.SIGKILL
    finally:
        child.kill()
