import csv
import json
import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.bags.order import in_order
from drivers.bags.unpacking import zstd
from estimator.geometry import Pose
from estimator.readings import Mount, Odometry, Scan
from piloc.errors import InputError
from tests.drivers.bag_support import MOUNT, assert_true_to, every_form, read, recorded
from tests.drivers.bag_writer import EPOCH, Bag
from tests.robot.support import piloc


@pytest.mark.parametrize(
    ("form", "packing"),
    [
        *[("bag", packing) for packing in (None, "BZ2", "LZ4")],
        *[("db3", packing) for packing in (None, "MESSAGE")],
        *[("mcap", packing) for packing in (None, "STORAGE")],
    ],
)
def test_a_bag_gives_back_the_drive_whatever_its_name(sim, tmp_path, form, packing):
    file = recorded(sim, form).save(tmp_path, packing=packing).rename(tmp_path / "été #1? 100%25")
    scans, warnings = read(file)
    assert_true_to(sim, scans)
    assert not warnings


@pytest.mark.parametrize("form", ["db3", "mcap"])
def test_a_split_folder_is_read_in_order_without_its_metadata(sim, tmp_path, form):
    messages = recorded(sim, form).messages
    for number, second in enumerate(range(5), 8):
        part = Bag(form)
        part.messages = [entry for entry in messages if int(entry[0]) == second]
        part.save(tmp_path, f"part{number}").rename(tmp_path / f"drive_{number}.{form}")
    assert_true_to(sim, read(tmp_path)[0])
    (tmp_path / f"other_0.{form}").touch()
    with pytest.raises(InputError, match="several recordings"):
        read(tmp_path)


@pytest.mark.parametrize("odometry", ["/odom", "/tf"])
@pytest.mark.parametrize("late", [0.01, 2.0])
def test_late_odometry_is_waited_for_and_another_localizer_is_ignored(sim, tmp_path, odometry, late):
    bag = recorded(sim, odometry=odometry, late=late)
    for step in range(40):
        bag.transform(step / 10, "map", "odom", Pose(step, 3.0, 1.0))
        bag.odometry(step / 10, Pose(step, 3.0, 1.0), "/global", frame="map")
    assert_true_to(sim, read(bag.save(tmp_path))[0])


def test_odometry_on_another_clock_is_aligned_by_arrival(sim, tmp_path):
    scans, (warning,) = read(recorded(sim, clock=-500.0, late=0.125).save(tmp_path))
    assert_true_to(sim, scans)
    assert "500.0 s apart" in warning


def test_the_mounting_is_found_however_late_it_comes(sim, tmp_path):
    bag = Bag("db3").drive(sim.readings).mount(MOUNT, 60.0, "/tf")
    bag.transform(30.0, "base_link", "camera", Pose())
    assert_true_to(sim, read(bag.save(tmp_path))[0])


def test_scans_alone_are_used_with_warnings(sim, tmp_path):
    scans, warnings = read(Bag("mcap").drive(sim.readings, odometry=None).save(tmp_path))
    assert [(scan.odometry, scan.mount) for scan in scans] == [(None, Mount())] * len(sim.scans)
    assert "no odometry" in warnings[0]
    assert "lidar.yaw" in warnings[1]


@pytest.mark.parametrize("increment", [0.01, 1e-9, math.nan, math.inf])
def test_a_wrong_time_increment_is_replaced_by_the_usual_one(sim, tmp_path, increment):
    bag = recorded(sim, scan_time=9.0)
    next(message for _, topic, message in bag.messages if topic == "/scan").time_increment = increment
    assert_true_to(sim, read(bag.save(tmp_path))[0])


def test_a_driver_that_lists_the_last_beam_first_can_be_declared(sim, tmp_path):
    path = recorded(sim).save(tmp_path)
    plain, reverse = (read(path, None, None, flag)[0][0] for flag in (False, True))
    assert reverse.t == plain.t
    assert reverse.offsets == pytest.approx(plain.offsets[::-1])
    assert reverse.offsets[0] == 0 > reverse.offsets[-1]


def test_a_driver_that_stamps_the_end_of_its_sweeps_is_noticed(sim, tmp_path):
    assert_true_to(sim, read(recorded(sim, stamp_end=True).save(tmp_path))[0])


def test_ranges_mean_what_ros_says(sim, tmp_path):
    ranges = np.array([np.nan, -np.inf, 0, 0.1, 0.25, 4, 5, 6, np.inf], np.float32)
    bag = recorded(sim, ranges=ranges, range_min=0.25, range_max=5.0, time_increment=0.0)
    bag.scan(sim.scans[3], ranges=ranges[:0])
    scans, (warning,) = read(bag.save(tmp_path))
    np.testing.assert_equal(scans[0].ranges, [np.nan] * 4 + [0.25, 4] + [np.inf] * 3)
    assert (scans[0].max_range, scans[0].offsets) == (5, None)
    assert "skipped 1 " in warning


def test_a_choice_is_listed_with_the_setting_that_picks(sim, tmp_path, capsys):
    bag = recorded(sim).drive(sim.readings[:30], odometry="/fused", scan="/rear")
    file = bag.drive([r for r in sim.readings if isinstance(r, Odometry)], "/tf").save(tmp_path)
    for topics, complaint in [
        ((), r"'/rear', '/scan'.*bag\.scan="),
        (("scan",), r"'/fused', '/odom', '/tf'.*bag\.odometry="),
        (("/laser",), r"bag\.scan names.*'/rear', '/scan'"),
    ]:
        with pytest.raises(InputError, match=complaint):
            read(file, *topics)
    assert_true_to(sim, read(file, "/scan", "/tf")[0])
    assert not piloc("inspect", file, "--json", "--set", "bag.scan=/scan", "--set", "bag.odometry=none")
    facts = json.loads(capsys.readouterr().out)
    assert (facts["scans"], facts["odometry_readings"], facts["warnings"]) == (len(sim.scans), 0, [])


@every_form
def test_a_cut_off_bag_is_used_up_to_there(sim, tmp_path, form):
    file = recorded(sim, form).save(tmp_path)
    data = file.read_bytes()
    file.write_bytes(data[: len(data) * 2 // 3])
    scans, (warning,) = read(file)
    assert len(sim.scans) / 3 < len(scans) < len(sim.scans)
    assert [s.t - EPOCH for s in scans] == pytest.approx([s.t for s in sim.scans[: len(scans)]], abs=1e-5)
    assert "used up to there" in warning
    file.write_bytes(data[:200])
    with pytest.raises(InputError, match="before its first scan"):
        read(file)


@every_form
def test_damage_anywhere_gives_scans_or_one_message(sim, tmp_path, form):
    file, rng = Bag(form).mount(MOUNT).drive(sim.readings[:30]).save(tmp_path), np.random.default_rng(0)
    data, usable = file.read_bytes(), 0
    for at in rng.integers(len(data), size=40):
        file.write_bytes(data[:at] + rng.bytes(60) + data[at + 60 :])
        try:
            scans, _ = read(file)
        except InputError:
            continue
        assert scans
        usable += 1
    assert usable > 20


def test_what_cannot_be_read_says_what_to_do(sim, tmp_path, monkeypatch):
    file = Bag("bag").mount(MOUNT).save(tmp_path)
    (tmp_path / "packed").write_bytes(zstd.compress(b"FLASER"))
    for path, complaint in [(file, "no LaserScan.*/tf_static"), (tmp_path / "packed", "unpack it first")]:
        with pytest.raises(InputError, match=complaint):
            read(path)
    monkeypatch.setitem(sys.modules, "drivers.bags.reader", None)
    with pytest.raises(InputError, match="pip install 'rosbags"):
        read(file)


@given(st.floats(0, 2.5), st.floats(0, 2.5))
def test_readings_come_out_in_order_whichever_is_late(scan_lag, wheel_lag):
    scans = [(t + scan_lag, Scan(t, np.zeros(1), np.ones(1))) for t in np.arange(0.03, 5, 0.2)]
    wheels = [(t + wheel_lag, Odometry(t, Pose(t, 0, 0))) for t in np.arange(0, 5.2, 0.1)]
    readings = list(in_order(sorted(scans + wheels, key=lambda entry: entry[0])))
    assert [r.t for r in readings] == sorted(r.t for _, r in scans + wheels)
    assert all(r.odometry.x == pytest.approx(r.t) for r in readings if isinstance(r, Scan))


def test_silent_wheels_hold_up_only_a_few_scans():
    arrivals = ((t, Scan(t, np.zeros(1), np.ones(1))) for t in range(1000))
    next(in_order(arrivals))
    assert next(arrivals)[0] < 6


def test_replay_does_not_overwrite_a_file_of_the_folder(sim, tmp_path, capsys):
    file = recorded(sim, "db3").save(tmp_path)
    assert piloc("replay", file.parent, "--map", "flat.yaml", "--out", file) == 2
    assert "would overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("place", "first", "last"),
    [
        ("olin-turtlebot4", (6.43, -8.84, 1.70), (8.17, -14.74, -1.02)),
        ("waterloo-turtlebot4", (-0.28, -1.51, 3.06), (-0.28, -1.51, 3.06)),
    ],
)
def test_real_turtlebots_localize_with_no_settings_and_no_hint(shared_data, tmp_path, place, first, last):
    folder, out = shared_data / "bags" / place, tmp_path / "poses.csv"
    bag, chart = next(folder.glob("*/*.db3")).parent, next(folder.glob("*.yaml"))
    assert not piloc("replay", bag, "--map", chart, "--out", out)
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert {row["status"] for row in rows[10:]} == {"tracking"}
    for row, expected in (rows[10], first), (rows[-1], last):
        error = Pose(*expected).step_to(Pose(*(float(row[key]) for key in ("x", "y", "theta"))))
        assert math.hypot(error.x, error.y) < 0.1
        assert abs(error.theta) < math.radians(3)


def test_a_real_ros1_bag_has_its_mounting_on_tf_beside_another_localizer(shared_data):
    scans, warnings = read(shared_data / "bags/birmingham-urg/trace0.bag", None, "/tf")
    path = [scan.odometry for scan in scans if scan.odometry]
    assert (len(scans), scans[0].mount, warnings) == (958, Mount(0.135), [])
    assert sum(map(Pose.distance_to, path, path[1:])) == pytest.approx(32, abs=0.5)


@pytest.mark.parametrize(("resumes_at", "interpolated"), [(0.0, False), (0.3, False), (5.35, True)])
def test_odometry_is_interpolated_over_a_silence_but_not_over_a_restart(resumes_at, interpolated):
    wheels = [Odometry(k / 10, Pose(4.5 + k / 20, 0, 0)) for k in range(11)]
    readings = [*wheels, Scan(1.35, np.zeros(3), np.ones(3)), Odometry(1.7, Pose(resumes_at, 0, 0))]
    (scan,) = (r for r in in_order((r.t, r) for r in readings) if isinstance(r, Scan))
    assert scan.odometry == (pytest.approx((5.175, 0, 0)) if interpolated else None)
