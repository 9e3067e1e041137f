"""The whole service on LDROBOT's and YDLIDAR's lidars, and on scans that a program sends."""

import math

import numpy as np
import pytest

from drivers.emulators.line import Line
from drivers.logs import open_log
from estimator.readings import Scan
from piloc.client import Client
from piloc.errors import Refused
from tests.drivers.support import lengthen_deadlines
from tests.robot.live import live
from tests.robot.support import RawClient, started, wait_until


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    lengthen_deadlines(monkeypatch)


def assert_within_3_cm(run):
    tracked = [estimate for estimate in run.estimates if estimate.status == "tracking"][5:]
    assert np.percentile([run.error(estimate) for estimate in tracked], 90) < 0.03


@pytest.mark.parametrize("model", ["LD19", "X4"])
def test_it_tracks_on_an_emulated_lidar(model):
    with live(model, speed=4) as run:
        wait_until(lambda: sum(estimate.status == "tracking" for estimate in run.estimates) > 50)
        assert_within_3_cm(run)
        assert model in run.device()["description"]


def send_scans(run, client, count):
    sim, angles = run.robot.simulation, np.linspace(-3.1, 3.1, 1500)
    for _ in range(count):
        run.wait(0.12)
        sim.advance_to(end := run.robot.clock())
        ranges = sim.measure(end + np.linspace(-0.1, 0, len(angles)), angles)
        client.scan(angles, ranges, run.robot.clock() - end, 0.1, 12)


def test_it_tracks_maps_and_records_on_scans_from_the_socket():
    with live("socket", speed=2) as run, Client(run.address) as client, Client(run.address) as other:
        wait_until(lambda: "a program of yours must send" in run.device()["error"])
        send_scans(run, client, 45)
        with pytest.raises(Refused, match="another client"):
            other.scan([0], [1])
        assert_within_3_cm(run)
        assert run.device()["state"] == "working"
        client.start_mapping()
        send_scans(run, client, 10)
        client.discard_map()
        with open_log(run.service.maps.folder / "drives" / "discarded.piloc") as log:
            assert sum(isinstance(reading, Scan) for reading in log) >= 8


def test_a_bad_scan_is_explained_and_only_a_scan_may_be_large():
    scan = {"type": "scan", "angles": [0.001 * k for k in range(4096)], "ranges": [1.5, None] * 2048}
    with live("socket", "none", speed=1) as run, RawClient(run.address) as client:
        assert client.ask(scan)["ok"]
        for changes, words in [
            ({"ranges": [1.0]}, "as many angles as ranges"),
            ({"angles": list(range(4096))}, "radians"),
            ({"angles": [math.nan] * 4096}, "radians"),
            ({"ranges": list(range(4096))}, "millimetres"),
            ({"ranges": b"abc"}, "4 bytes"),
            ({"duration": -1}, "duration"),
        ]:
            assert words in client.ask(scan | changes)["error"]
        client.send(scan | {"type": "search"})
        assert "at most 4096 bytes" in client.next("error")["error"]
    with (
        live(None, "none") as run,
        Client(run.address) as client,
        pytest.raises(Refused, match=r"lidar\.kind"),
    ):
        client.scan([0], [1])


class Playing(Line):
    def tick(self, now):
        if len(self._backlog) < 2000:
            self.send(self.data[self.at : self.at + 2000])
            self.at = self.at + 2000 if self.at + 2000 < len(self.data) else 0


@pytest.mark.parametrize(
    ("name", "baud", "model", "beams"),
    [
        ("ldrobot/ld06-room", 230400, "LD06", 455),
        ("ldrobot/ld06-clock-wrap", 230400, "LD06", 455),
        ("ldrobot/stl19p-lossy", 230400, "STL-19P", 430),
        ("ydlidar/x4-room", 128000, "X4", 600),
    ],
)
def test_real_bytes_give_scans_in_the_real_service(
    shared_data, tmp_path, socket_path, name, baud, model, beams
):
    line = Playing(tmp_path, "lidar", baud)
    line.data, line.at = (shared_data / "devices" / f"{name}.bin").read_bytes(), 0
    words = (
        f"--set=lidar.kind={name.partition('/')[0]}",
        f"--set=lidar.port={line.port}",
        f"--set=record.folder={tmp_path}",
    )
    with line, started("run", *words) as service, Client(reconnect=True) as client:
        client.subscribe("health")
        lidars = (message["devices"]["lidar"] for message in client if message["type"] == "health")
        assert model in next(lidar for lidar in lidars if lidar["readings"] > 12)["description"]
        service.terminate()
        service.wait()
    with open_log(next(tmp_path.glob("*.piloc"))) as log:
        assert np.median([len(scan.ranges) for scan in log]) == pytest.approx(beams, rel=0.12)
