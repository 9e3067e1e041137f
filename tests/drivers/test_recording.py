import gzip
import math
import os
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.logs import open_log
from drivers.recording import RecordingWriter, SizeCapReached
from drivers.recording_format import FRAME, HEADER, MAGIC, VERSION, decode, encode
from drivers.sim import Simulation
from estimator.geometry import Pose
from estimator.readings import Mount, Odometry, Scan
from piloc.errors import InputError

SAMPLE = Path(__file__).parent / "samples" / "recording-1.piloc"
ANGLES = np.array([3.0, -3.0, 0.0, 0.5, 1.0])
RANGES = np.array([1.25, math.inf, math.nan, 0.0, 29.99975])
READINGS = [
    Odometry(1.0, Pose(0.5, -0.25, 3.0)),
    Scan(1.1, ANGLES, RANGES, np.linspace(-0.1, 0, 5), 12.0, Mount(0.1, -0.2, 1.5, True)),
    Odometry(1.2, Pose(0.6, -0.25, -3.1)),
    Scan(1.3, ANGLES[:2], RANGES[:2], odometry=Pose(1, 2, 3)),
]


def read(path):
    with open_log(path) as log:
        return list(log), log.warnings


def write(path, readings, max_bytes=None):
    with RecordingWriter(path, max_bytes) as writer:
        for reading in readings:
            writer.add(reading)
    return path


def assert_same(found, wanted):
    for one, other in zip(found, wanted, strict=True):
        if isinstance(other, Odometry):
            assert one == other
            continue
        for name in ("t", "max_range", "mount", "odometry"):
            assert getattr(one, name) == getattr(other, name)
        np.testing.assert_allclose(one.angles, other.angles, rtol=0, atol=3.1e-6)
        np.testing.assert_allclose(one.ranges, other.ranges, rtol=0, atol=0.000126)
        assert (one.offsets is None) == (other.offsets is None)
        if other.offsets is not None:
            np.testing.assert_allclose(one.offsets, other.offsets, rtol=0, atol=5.1e-7)


def test_the_sample_of_version_1_reads_as_it_always_did(tmp_path):
    (packed := tmp_path / "drive.gz").write_bytes(gzip.compress(SAMPLE.read_bytes()))
    for path in (SAMPLE, packed):
        readings, warnings = read(path)
        assert_same(readings, READINGS)
        assert not warnings


def test_a_drive_comes_back_from_a_third_of_its_size_in_memory(tmp_path):
    readings = list(Simulation().readings(3))
    path = write(tmp_path / "drive.piloc", readings)
    assert_same(read(path)[0], readings)
    assert path.stat().st_size < 8 * sum(len(r.ranges) for r in readings if isinstance(r, Scan))


@given(st.lists(st.floats(-1e3, 1e3) | st.sampled_from([math.nan, math.inf, -math.inf]), min_size=1))
def test_any_values_come_back(values):
    scan = Scan(0.0, *[np.array(values)] * 3)
    assert_same([decode(encode(scan)[FRAME.size :])], [scan])


def test_cut_anywhere_it_opens_up_to_its_last_whole_reading(tmp_path):
    path = write(tmp_path / "drive.piloc", READINGS)
    ends = HEADER.size + np.cumsum([len(encode(reading)) for reading in READINGS])
    for size in range(ends[-1], 0, -1):
        os.truncate(path, size)
        if size < ends[1]:
            with pytest.raises(InputError, match=r"drive\.piloc"):
                read(path)
            continue
        readings, warnings = read(path)
        assert_same(readings, READINGS[: np.count_nonzero(ends <= size)])
        assert bool(warnings) == (size not in ends)


def test_no_damaged_reading_is_delivered(tmp_path):
    whole, path = SAMPLE.read_bytes(), tmp_path / "drive.piloc"
    for at in range(len(whole) - 100, len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        readings, [warning] = read(path)
        assert 2 <= len(readings) < 4
        assert_same(readings, READINGS[: len(readings)])
        assert "used up to there" in warning


@given(tail=st.binary(min_size=1, max_size=200), kind=st.sampled_from([b"S", b"O", b"X"]))
def test_zeros_and_nonsense_at_the_end_cost_nothing_before_them(tmp_path_factory, tail, kind):
    path, record = tmp_path_factory.getbasetemp() / "tail.piloc", kind + tail
    for end in (bytes(len(tail)), tail, FRAME.pack(len(record), zlib.crc32(record)) + record):
        path.write_bytes(SAMPLE.read_bytes() + end)
        assert_same(read(path)[0][:4], READINGS)


def test_a_later_version_is_refused_on_opening(tmp_path):
    (path := tmp_path / "drive.piloc").write_bytes(HEADER.pack(MAGIC, 2))
    with pytest.raises(InputError, match=r"version 2.*upgrade"):
        open_log(path)


def test_the_cap_is_never_passed(tmp_path):
    with pytest.raises(SizeCapReached):
        write(tmp_path / "drive.piloc", READINGS * 20, 1000)
    assert 800 < (tmp_path / "drive.piloc").stat().st_size <= 1000
    assert not read(tmp_path / "drive.piloc")[1]


@pytest.mark.parametrize("links", [True, False])
def test_no_file_is_overwritten_and_none_is_left_without_a_scan(tmp_path, monkeypatch, links):
    def refuse(*_):
        raise PermissionError

    if not links:
        monkeypatch.setattr(os, "link", refuse)
    path = write(tmp_path / "drive.piloc", READINGS)
    with pytest.raises(InputError, match="exists already"):
        write(path, READINGS[1:2])
    write(tmp_path / "wheels.piloc", READINGS[:1])
    assert list(tmp_path.iterdir()) == [path]
    assert_same(read(path)[0], READINGS)


@pytest.mark.parametrize("within", [0, 2, 5, 8, 30], ids="byte {} of a record".format)
def test_damage_in_the_middle_costs_one_record(tmp_path, within):
    records = [encode(Scan(t, np.arange(9.0), np.arange(9.0) + t)) for t in range(6)]
    records[2] = bytes(byte ^ 1 if at == within else byte for at, byte in enumerate(records[2]))
    (tmp_path / "a.piloc").write_bytes(HEADER.pack(MAGIC, VERSION) + b"".join(records))
    with open_log(tmp_path / "a.piloc") as log:
        assert [scan.t for scan in log] == [0, 1, 3, 4, 5]
    assert "skipped 1 of 6 records" in log.warnings[0]
