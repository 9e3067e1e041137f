"""Bags as people record them: other kinds of scan, two of everything, damage, and too much."""

import bz2
import gzip
import math
import tempfile
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from drivers.bags import records
from drivers.bags.one_source import OneSource
from drivers.bags.unpacking import zstd
from drivers.logs import open_log
from drivers.sim import Chassis, Simulation
from estimator.geometry import Pose
from estimator.readings import Mount, Odometry
from piloc.errors import InputError
from tests.drivers.bag_support import MOUNT, assert_true_to, every_form, read, recorded
from tests.drivers.bag_writer import EPOCH

REAR = Mount(-0.25, 0.0, 3.0)


@pytest.mark.parametrize(
    ("topic", "asked"), [("/scan", None), ("/rear", "/scan, rear"), ("/rear", '["/rear", "/scan"]')]
)
def test_each_of_two_lidars_has_its_own_mounting(sim, tmp_path, topic, asked):
    bag = recorded(sim)
    bag.transform(0.0, "base_link", "rear", Pose(*REAR[:3]), "/tf_static")
    for scan in sim.scans:
        bag.scan(replace(scan, t=scan.t + 0.05), topic, frame="rear")
    scans, warnings = read(bag.save(tmp_path), asked)
    assert_true_to(sim, scans[::2])
    assert ([scan.mount for scan in scans[1::2]], warnings) == ([REAR] * len(sim.scans), [])


def test_a_second_lidar_with_no_place_is_left_out(sim, tmp_path):
    bag = recorded(sim)
    for scan in sim.scans:
        bag.scan(replace(scan, t=scan.t - 0.05), frame="rear")
    scans, warnings = read(bag.save(tmp_path))
    assert_true_to(sim, scans)
    assert "'rear' is on the robot, so its scans are left out" in warnings[0]


@pytest.mark.parametrize("odometry", ["/tf", "/odom"])
def test_of_two_sources_of_odometry_one_is_kept(sim, tmp_path, odometry):
    frame = Pose(0.3, -0.2, 0.1)
    second = [Odometry(r.t + 0.02, frame.compose(r.pose)) for r in sim.readings if isinstance(r, Odometry)]
    scans, (warning,) = read(recorded(sim, odometry=odometry).drive(second, odometry).save(tmp_path))
    for scan in scans[4:-1]:
        np.testing.assert_allclose(scan.odometry.step_to(sim.odometry_at(scan.t - EPOCH)), 0, atol=0.003)
    assert "two sources" in warning


@pytest.mark.parametrize("rate", [20, 7])
def test_two_sources_that_start_together_are_told_apart_as_they_drift(rate):
    first, second = Simulation(), Simulation(chassis=Chassis(track_scale=1.05), odometry_rate=rate)
    both = [
        (replace(reading, t=reading.t + 0.002 * which), which)
        for which, each in enumerate([first, second])
        for reading in each.readings(30)
        if isinstance(reading, Odometry)
    ]
    source = OneSource()
    kept = [
        (reading.t, which) for reading, which in sorted(both, key=lambda e: e[0].t) if source.keeps(reading)
    ]
    assert len({which for t, which in kept if t > 20}) == 1


@pytest.mark.parametrize("start", [0.0, 3.0])
def test_a_source_that_never_moves_gives_way_to_the_wheels(start):
    source, kept = OneSource(), []
    for t in np.arange(0, 10, 0.05).tolist():
        both = Odometry(t, Pose()), Odometry(t + 0.01, Pose(start + 0.5 * max(t - 1, 0), 0, 0))
        kept += [reading for reading in both if source.keeps(reading)]
    late = [reading.pose.x for reading in kept if reading.t > 3]
    assert len(late) >= 139
    assert min(late) > start


def test_stamps_that_come_in_bursts_are_one_source():
    source = OneSource()
    for k in range(1000):
        source.keeps(Odometry(k // 5 / 10 + k % 5 / 1000, Pose().compose(Pose(0, 0, k / 50))))
    assert source.dropped <= 20


def test_messages_that_were_recorded_at_one_time_keep_their_order(sim, tmp_path):
    bag = recorded(sim, "mcap")
    bag.messages = [(math.ceil(t * 4) / 4, *rest) for t, *rest in sorted(bag.messages, key=lambda e: e[0])]
    with open_log(bag.save(tmp_path)) as log:
        assert len(list(log)) == len(sim.readings)


def test_one_source_loses_nothing_to_a_jump_a_restart_or_a_sudden_turn():
    poses = [Pose(0.05 * k, 0, 0.3 * (k % 40 > 20) * (k % 40 - 20)) for k in range(100)]
    source = OneSource()
    assert all(source.keeps(Odometry(k / 10, pose)) for k, pose in enumerate(poses + poses))


@every_form
def test_the_first_of_several_echoes_is_used_unless_there_is_a_plain_scan(sim, tmp_path, form):
    bag = recorded(sim, form).as_echoes()
    assert_true_to(sim, read(bag.save(tmp_path, "both"))[0])
    assert_true_to(sim, read(bag.without("/scan").save(tmp_path))[0])


@pytest.mark.parametrize("form", ["bag", "mcap"])
def test_a_flat_cloud_is_a_scan_and_a_deep_one_is_explained(sim, tmp_path, form):
    flat, deep = recorded(sim, form).without("/scan"), recorded(sim, form)
    for scan in sim.scans:
        flat.cloud(scan)
        deep.cloud(scan, height=2.0)
    for scan, truth in zip(read(flat.save(tmp_path, "flat"))[0], sim.scans, strict=True):
        seen = np.isfinite(truth.ranges)
        np.testing.assert_allclose(
            [scan.angles, scan.ranges], [truth.angles[seen], truth.ranges[seen]], atol=1e-5
        )
        assert (scan.t - EPOCH, *scan.mount) == pytest.approx((truth.t, *MOUNT), abs=1e-5)
    assert_true_to(sim, read(deep.save(tmp_path, "beside"))[0])
    with pytest.raises(InputError, match=r"not flat.*pointcloud_to_laserscan"):
        read(deep.without("/scan").save(tmp_path))


def test_a_file_compressed_as_a_whole_is_read_and_leaves_no_copy(sim, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    folder = recorded(sim, "db3").save(tmp_path, packing="FILE").parent
    (tmp_path / "a.gz").write_bytes(gzip.compress(recorded(sim).save(tmp_path).read_bytes()))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    for path in (folder, next(folder.glob("*.zstd")), tmp_path / "a.gz"):
        assert_true_to(sim, read(path)[0])
    assert not list(scratch.iterdir())


@every_form
def test_a_bad_message_costs_that_message(sim, tmp_path, form):
    bag = recorded(sim, form)
    scans, (warning,) = read(
        bag.save(tmp_path, spoil=lambda number, data: data[:20] if number == 9 else data)
    )
    assert len(scans) >= len(sim.scans) - 1
    assert "skipped 1 of" in warning
    mostly = bag.save(tmp_path, "mostly", spoil=lambda number, data: data[:20] if number > 20 else data)
    with pytest.raises(InputError, match="messages are bad"):
        read(mostly)


def test_a_damaged_chunk_costs_that_chunk(sim, tmp_path):
    file = recorded(sim).save(tmp_path, packing="BZ2")
    data = file.read_bytes()
    at = data.index(b"BZh", data.index(b"BZh") + 1) + 100
    file.write_bytes(data[:at] + bytes(20) + data[at + 20 :])
    scans, (warning,) = read(file)
    assert len(sim.scans) / 2 < len(scans) < len(sim.scans)
    assert scans[-1].t - EPOCH == pytest.approx(sim.scans[-1].t, abs=1e-5)
    assert "damaged part" in warning


def peak_megabytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_a_message_that_unpacks_past_the_limit_is_skipped_in_little_memory(sim, tmp_path):
    bomb = zstd.compress(bytes(10**7)) * 200
    file = recorded(sim, "db3").save(tmp_path, spoil=lambda number, data: bomb if number == 9 else data)
    (_, (warning,)), peak = peak_megabytes(lambda: read(file))
    assert "limit of 4 MiB" in warning
    assert peak < 40
    with pytest.raises(InputError, match="4 MiB, as do others"):
        read(recorded(sim, "db3").save(tmp_path, "many", spoil=lambda number, data: bomb))


@pytest.mark.parametrize(("form", "packing"), [("bag", "BZ2"), ("bag", "LZ4"), ("mcap", "STORAGE")])
def test_a_chunk_past_the_limit_is_refused(sim, tmp_path, monkeypatch, form, packing):
    file = recorded(sim, form).save(tmp_path, packing=packing)
    monkeypatch.setattr(records, "MAX_CHUNK_BYTES", 10_000)
    with pytest.raises(InputError, match="limit of"):
        read(file)


@pytest.mark.parametrize("pack", [zstd.compress, bz2.compress])
def test_a_whole_file_past_the_limit_is_refused(tmp_path, pack):
    (tmp_path / "bomb").write_bytes(pack(b"SQLite format 3\0" + bytes(10**7)) * 50)
    with pytest.raises(InputError, match="200 times its size"):
        read(tmp_path / "bomb")


@every_form
def test_echoes_past_the_limit_on_beams_are_not_decoded(sim, tmp_path, monkeypatch, form):
    file = recorded(sim, form).as_echoes().without("/scan").without("/odom").save(tmp_path)
    monkeypatch.setattr("drivers.bags.storage.MAX_BEAMS", 239)
    with pytest.raises(InputError, match="limit of 239 beams"):
        read(file)
    monkeypatch.setattr("drivers.bags.storage.MAX_BEAMS", 240)
    assert len(read(file)[0]) == len(sim.scans)
