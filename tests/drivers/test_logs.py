import bz2
import gzip
import math
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.logs import open_log
from estimator.geometry import Pose
from estimator.readings import Mount, Odometry, Scan
from piloc.errors import InputError

ODOM = "ODOM 1 2 0.5 0 0 0 9.5 host 0.1\n"


def flaser(t=10.0, ranges=(1.5,) * 180):
    return f"FLASER {len(ranges)} {' '.join(map(str, ranges))} 7 7 7 1 2 0.5 {t} host 0.2\n"


def robotlaser(t=10.0, axis=" 0"):
    geometry, poses = "0 -2.0 4.0 2.0 81.92 0.01 0", f"1 2.25 {math.pi} 1 2 {math.pi / 2}"
    return f"ROBOTLASER1 {geometry} 3 60 81.83 0 2 9 9 {poses} 0 0 0 0{axis} {t} host 0.2\n"


def read(folder, content):
    (folder / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
    with open_log(folder / "log") as log:
        readings = list(log)
    assert log.progress == 1
    return readings, log.warnings


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32-be", "cp1252"])
def test_readings_come_in_file_order_however_the_log_is_saved(tmp_path, pack, encoding):
    text = "# café\nPARAM robot_frontlaser_offset -0.04 host 0\nSYNC a\n\n" + flaser(10) + ODOM + flaser(9)
    (first, wheels, second), warnings = read(tmp_path, pack(text.replace("\n", "\r\n").encode(encoding)))
    assert (first.t, first.odometry, first.mount, second.t) == (10, Pose(1, 2, 0.5), Mount(-0.04), 9)
    assert (wheels, warnings) == (Odometry(9.5, Pose(1, 2, 0.5)), [])
    assert first.angles is second.angles
    assert not first.angles.flags.writeable


@pytest.mark.parametrize(("count", "last"), [(180, 89), (181, 90), (360, 89.5), (361, 90), (91, 90)])
def test_flaser_angles(tmp_path, count, last):
    (scan,), warnings = read(tmp_path, flaser(ranges=[1] * count))
    np.testing.assert_allclose(np.degrees(scan.angles), np.linspace(-90, last, count), atol=1e-9)
    assert len(warnings) == (count == 91)


def test_no_return_and_invalid_are_told_apart(tmp_path):
    line = flaser(ranges=[49.9, 50, 81.83, 0, -1, "nan", "inf", "+.5"]).replace(" ", " \t")
    params = "PARAM robot_front_laser_max 80.99 h 0\nPARAM laser_front_laser_resolution 10 h 0\n"
    (plain, stated), _ = read(tmp_path, line + params + line)
    np.testing.assert_array_equal(plain.ranges, [49.9, np.inf, np.inf, np.nan, np.nan, np.nan, np.inf, 0.5])
    assert (plain.max_range, stated.max_range, stated.ranges[:3].tolist()) == (50, 80.99, [49.9, 50, np.inf])
    assert np.degrees(stated.angles[[0, -1]]) == pytest.approx([-35, 35])


@pytest.mark.parametrize("axis", [" 0", ""])
def test_robotlaser_states_its_own_geometry(tmp_path, axis):
    (scan,), _ = read(tmp_path, robotlaser(axis=axis))
    np.testing.assert_array_equal(scan.ranges, [60, np.inf, np.nan])
    assert (scan.t, scan.angles.tolist(), scan.max_range) == (10, [-2, 0, 2], 81.92)
    assert (scan.mount, scan.odometry) == (Mount(0.25, 0, 1.5708), Pose(1, 2, math.pi / 2))


@pytest.mark.parametrize("kinds", [(flaser, robotlaser), (robotlaser, flaser)])
def test_a_sweep_logged_twice_is_used_once(tmp_path, kinds):
    scans, warnings = read(tmp_path, "".join(kind(t) for t in range(5) for kind in kinds))
    assert ([(scan.t, len(scan.ranges)) for scan in scans], warnings) == ([(t, 3) for t in range(5)], [])


def test_a_log_that_changes_kind_says_what_was_left_out(tmp_path):
    scans, (warning,) = read(tmp_path, flaser() * 3 + robotlaser() * 9)
    assert len(scans) == 3
    assert "not 9 of the other kind" in warning


@given(st.integers(1, len(flaser(123.25)) - 1), st.sampled_from(["", "\0" * 50]))
def test_a_cut_line_is_dropped_with_a_warning_and_never_misread(tmp_path_factory, length, padding):
    scans, warnings = read(tmp_path_factory.getbasetemp(), flaser() + flaser(123.25)[:length] + padding)
    assert ([scan.t for scan in scans], len(warnings)) in [([10], 1), ([10, 123.25], 0)]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: bz2.compress(data, 1)])
def test_a_cut_compressed_log_is_used_up_to_there(tmp_path, pack):
    rng = np.random.default_rng(0)
    data = pack("".join(flaser(t, rng.uniform(1, 9, 180).round(2)) for t in range(300)).encode())
    scans, (warning,) = read(tmp_path, data[: len(data) * 3 // 4])
    assert 100 < len(scans) < 300
    assert [scan.t for scan in scans] == list(range(len(scans)))
    assert "cut off" in warning


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "not a laser log"),
        ("Dear diary\n" * 3000, "not a laser log"),
        (bytes(2_000_000), "not a laser log"),
        (ODOM, "holds no scans"),
        (ODOM * 2500, "holds no scans"),
        (flaser()[:99], "holds no scans"),
        (bz2.compress(flaser().encode())[:40], "cut off before"),
        (b"\x1f\x8b" + bytes(40), "cannot be read"),
        (
            flaser()[:99] + "\n" + flaser()[:99] + "\n" + flaser(),
            "line 1: FLASER has 2. numbers .* 188; 2 of 3",
        ),
        (flaser().replace("1.5", "1,5"), "line 1: FLASER has '1,5' where a number"),
        (flaser().replace(" 180 ", " 1e9 "), "limit is 1 to 65,536"),
        (flaser("nan"), "time stamp"),
        (flaser() + 2 * ODOM.replace("0.5", "inf"), "line 2: ODOM has an impossible pose"),
        ("PARAM robot_frontlaser_offset far h 0\n" + flaser(), "line 1: PARAM has 'far'"),
        ("ROBOTLASER1 0 0\n", "stops short"),
        (flaser() + "FLASER " + "1 " * 600_000, "line 2: longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_logs_are_explained(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


@given(st.lists(st.floats(0.001, 49.9), min_size=1, max_size=20))
def test_ranges_are_read_exactly(tmp_path_factory, ranges):
    (scan,), _ = read(tmp_path_factory.getbasetemp(), flaser(ranges=ranges))
    assert scan.ranges.tolist() == ranges


def test_a_log_is_streamed_and_shows_progress(tmp_path):
    (tmp_path / "log").write_text(flaser() * 2000)
    tracemalloc.start()
    with open_log(tmp_path / "log") as log:
        progress = [log.progress for _ in log]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600_000
    assert progress == pytest.approx(np.linspace(0, 1, 2000), abs=0.1)


def test_a_real_log(shared_data):
    with open_log(shared_data / "carmen/aces/log.clf.bz2") as log:
        scans = [(len(scan.ranges), scan.t) for scan in log if isinstance(scan, Scan)]
    assert (len(scans), scans[0], log.warnings) == (7374, (180, 70.2899), [])


@pytest.mark.parametrize("bad", [ODOM.replace("0.5", "1e30"), flaser()[:99] + "\n", flaser("soon")])
def test_a_bad_line_costs_that_line(tmp_path, bad):
    scans, (warning,) = read(tmp_path, flaser(1) + bad + flaser(2) + flaser(3))
    assert [scan.t for scan in scans] == [1, 2, 3]
    assert "skipped 1 of 4 lines. The first: line 2" in warning


def test_a_log_of_nothing_but_bad_lines_is_refused_before_its_end(tmp_path):
    with pytest.raises(InputError, match="1,000 of 1,000 lines"):
        read(tmp_path, "FLASER 3\n" * 5000)


def circling(tmp_path, metres=1.0, radians=1.0, ranges=1.0, seconds=1.0):
    """Three laps, with a heading that counts on past a whole turn."""
    lines = []
    for step, turn in enumerate(np.linspace(0, 19, 400).tolist()):
        pose = f"{2 * math.sin(turn) * metres} {-2 * math.cos(turn) * metres} {turn * radians}"
        beams = (np.linspace(1, 4, 180) * ranges).round(3)
        lines.append(flaser(0.2 * step * seconds, beams).replace("1 2 0.5", pose))
    return read(tmp_path, "".join(lines))[1]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"radians": 180 / math.pi}, "theta looks like degrees"),
        ({"metres": 1000}, "x and y look like millimetres"),
        ({"metres": 100}, "x and y look like centimetres"),
        ({"ranges": 1000}, "ranges look like millimetres; divide them by 1,000"),
        ({"ranges": 100}, "ranges look like centimetres"),
        ({"seconds": 1000}, "milliseconds"),
    ],
)
def test_a_mistaken_unit_is_named(tmp_path, mistake, words):
    assert circling(tmp_path) == []
    (warning,) = circling(tmp_path, **mistake)
    assert words in warning


def test_the_manuals_log_for_a_lidar_with_no_wheels_is_read(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")
    scans, warnings = read(tmp_path, "".join(re.findall(r"(?m)^ROBOTLASER1 0 .*\n", page)))
    assert (len(scans), warnings, scans[0].odometry, scans[0].max_range) == (2, [], Pose(), 12)
    np.testing.assert_array_equal(scans[0].ranges, [1.52, 0.98, np.inf, np.nan])
